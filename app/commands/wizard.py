"""The `wizard` command."""

import asyncio
import io
import os
import subprocess
import sys
import threading
from contextlib import closing, suppress
from typing import TYPE_CHECKING, Annotated

import typer

from glucopulse.app import options, output
from glucopulse.app.commands.demo import DEMO_PERSON, DEMO_SCATTER, Person, Scatter
from glucopulse.sdk import Clock, InputError
from glucopulse.sdk.support.home import data_folder

if TYPE_CHECKING:
    from glucopulse.app.wizard.admission import Invitations

app = typer.Typer()


@app.command()
def wizard(
    demo: Annotated[
        bool, typer.Option("--demo", help="Use the emulated meter and CGM, and skip through time.")
    ] = False,
    profile: Annotated[
        str | None, typer.Option(metavar="NAME", help="Whose. By default, the last one used.")
    ] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="0 takes the last one, or else a free one.")
    ] = 0,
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
    forget_browsers: Annotated[
        bool,
        typer.Option("--forget-browsers", help="End every bookmark, and take a new port."),
    ] = False,
    collect: Annotated[
        bool, typer.Option("--collect", help="Enrol a study's participants, and estimate nothing.")
    ] = False,
) -> None:
    """The calibration wizard and daily display, in a browser. Reopens a running one."""
    if not demo and (seed, effect, person, scatter) != (0, 1, DEMO_PERSON, DEMO_SCATTER):
        raise InputError("--seed, --effect, --person and --scatter set up the demo. Add --demo.")
    from glucopulse.app.demo_person import DemoPerson
    from glucopulse.app.wizard.instance import Instance, start_or_find

    def invite(ways_in: "Invitations", address: str, *, running: bool) -> None:
        if as_json:
            facts = {"address": address, "port": ways_in.port, "demo": demo}
            output.print_json(facts | {"already_running": running})
        else:
            print(address, flush=True)
        if not no_browser and _has_screen():
            _open_browser(ways_in.ticket_page().absolute().as_uri())

    who = (seed, effect, person.lower(), scatter)
    if demo:
        DemoPerson(*who).create()  # Refuses an unknown kind before a folder is named after it.
    folder = DemoPerson(*who).folder if demo else data_folder()
    found = start_or_find(folder, port, forget=forget_browsers)
    if not isinstance(found, Instance):
        _check_running(found.port, port, forget=forget_browsers)
        invite(found, found.link(), running=True)
        output.warn("The wizard is running already. That link opens it; keep it to yourself.")
        if profile:
            output.warn("It stays with the person who is open. Use Switch person in its menu.")
        if collect:
            output.warn("To enrol someone there, choose Switch person, then Collect for a study.")
        return

    from glucopulse.app.wizard.demo import DemoEnvironment
    from glucopulse.app.wizard.environment import Environment
    from glucopulse.app.wizard.household import Household
    from glucopulse.app.wizard.server import Server
    from glucopulse.calibration import Store

    with closing(found):
        environment = DemoEnvironment(*who) if demo else Environment(Store(), Clock())
        server = Server(Household(environment, profile, collecting=collect), instance=found)
        invite(found.admission, server.address, running=False)
        output.warn("Open that link, and keep it to yourself. Ctrl-C stops; nothing is lost.")
        if found.moved:
            output.warn("The port is not the one of last time, so bookmark the page anew.")
        sys.stdin = io.StringIO()  # A feed must ask for its login on the page, not here.
        with suppress(KeyboardInterrupt):
            asyncio.run(server.serve())


def _check_running(running_port: int, port: int, *, forget: bool) -> None:
    if forget or port not in (0, running_port):
        raise InputError(
            f"The wizard is running already, on port {running_port}. Stop it first, or leave out "
            f"{'--forget-browsers' if forget else '--port'} to reopen it.",
            reason="already-running",
        )


def _open_browser(page: str) -> None:
    """From a process of its own, so that no browser writes to this terminal or takes it over."""
    nowhere = subprocess.DEVNULL
    command = [sys.executable, "-I", "-m", "webbrowser", page]
    opener = subprocess.Popen(
        command, stdin=nowhere, stdout=nowhere, stderr=nowhere, start_new_session=True
    )
    threading.Thread(target=opener.wait, daemon=True).start()


def _has_screen() -> bool:
    desktops = ("win32", "darwin")
    return sys.platform in desktops or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))
