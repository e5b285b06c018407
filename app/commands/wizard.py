"""The `wizard` command."""

import asyncio
import io
import os
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Annotated

import typer

from glucopulse.app import options, output
from glucopulse.app.commands.demo import DEMO_PERSON, DEMO_SCATTER, Person, Scatter
from glucopulse.sdk import Clock, InputError

app = typer.Typer()


@app.command()
def wizard(
    demo: Annotated[
        bool, typer.Option("--demo", help="Use the emulated meter and CGM, and skip through time.")
    ] = False,
    profile: Annotated[
        str | None, typer.Option(metavar="NAME", help="Whose. By default, the last one used.")
    ] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 0,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the address.")
    ] = False,
    seed: options.Seed = 0,
    effect: Annotated[
        float, typer.Option(min=0, max=3, help="Demo: how strongly glucose shows. Try 0.")
    ] = 1,
    as_json: options.AsJson = False,
    person: Person = DEMO_PERSON,
    scatter: Scatter = DEMO_SCATTER,
) -> None:
    """The calibration wizard and daily display, in a browser. Prints the link to open."""
    if not demo and (seed, effect, person, scatter) != (0, 1, DEMO_PERSON, DEMO_SCATTER):
        raise InputError("--seed, --effect, --person and --scatter set up the demo. Add --demo.")
    from glucopulse.app.wizard.demo import DemoEnvironment
    from glucopulse.app.wizard.environment import Environment
    from glucopulse.app.wizard.household import Household
    from glucopulse.app.wizard.server import Server
    from glucopulse.calibration import Store

    environment = (
        DemoEnvironment(seed, effect, person.lower(), scatter)
        if demo
        else Environment(Store(), Clock())
    )
    server = Server(Household(environment, profile), port)
    if as_json:
        output.print_json({"address": server.address, "port": server.port, "demo": demo})
    else:
        print(server.address, flush=True)
    output.warn("Open that link, and keep it to yourself. Ctrl-C stops; nothing is lost.")
    if not no_browser and _has_screen():
        threading.Thread(target=_open_browser, args=[server.address], daemon=True).start()
    sys.stdin = io.StringIO()  # A feed must ask for its login on the page, not in this terminal.
    with suppress(KeyboardInterrupt):
        asyncio.run(server.serve())


def _open_browser(address: str) -> None:
    """From a process of its own, so that no browser writes to this terminal or takes it over."""
    nowhere = subprocess.DEVNULL
    command = [sys.executable, "-I", "-m", "webbrowser", address]
    subprocess.run(command, stdin=nowhere, stdout=nowhere, stderr=nowhere, start_new_session=True)


def _has_screen() -> bool:
    desktops = ("win32", "darwin")
    return sys.platform in desktops or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))
