"""The `scan` command."""

import asyncio
import math
from typing import Annotated

import typer

from glucopulse.app import output
from glucopulse.app.options import AsJson
from glucopulse.sdk.devices.scanning import scan_devices
from glucopulse.sdk.errors import InputError

app = typer.Typer()


@app.command()
def scan(
    seconds: Annotated[
        float, typer.Option("--seconds", min=0, max=300, help="How long to listen.")
    ] = 5.0,
    network: Annotated[
        bool,
        typer.Option(
            "--network", help="Also search the network, for BIOPAC's AcqKnowledge and LSL streams."
        ),
    ] = False,
    as_json: AsJson = False,
) -> None:
    """List the Bluetooth and serial devices in reach."""
    if math.isnan(seconds):
        raise InputError("--seconds must be a number from 0 to 300.")
    result = asyncio.run(scan_devices(seconds, network=network))
    for problem in result.problems:
        output.warn(f"Not searched ({', '.join(problem.drivers)}): {problem.message}")
    if as_json:
        output.print_json(result)
    elif result.devices:
        rows = ((device.address, device.description) for device in result.devices)
        output.print_table(["Address", "Device"], rows)
    else:
        output.say(
            "No devices found. `glucopulse doctor` checks this computer; "
            "the address emu://meter needs no hardware."
        )
