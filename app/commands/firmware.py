"""`glucopulse firmware`: what a device maker builds with."""

from pathlib import Path
from typing import Annotated

import typer

from glucopulse.app import firmware_update, output
from glucopulse.app.options import AsJson
from glucopulse.firmware_bridge.library import SKETCH, copy_library

app = typer.Typer()
firmware = typer.Typer(help="For device makers: the meter's firmware.")
app.add_typer(firmware, name="firmware")
firmware.add_typer(firmware_update.commands)


@firmware.command()
def library(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put the sources.")],
    force: Annotated[bool, typer.Option("--force", help="Replace files that differ.")] = False,
    as_json: AsJson = False,
    arduino: Annotated[
        bool, typer.Option("--arduino", help="Write an Arduino library with a complete meter.")
    ] = False,
) -> None:
    """Copy out the C library that implements the meter's side of the protocol."""
    paths = copy_library(folder, overwrite=force, arduino=arduino)
    if as_json:
        output.print_json({"files": paths})
        return
    if arduino:
        output.say(f"Wrote an Arduino library to {folder}.")
        output.say("It belongs in your sketchbook, as Arduino/libraries/Glucopulse.")
        output.say(f"Upload {SKETCH}, whose first lines give the wiring. Then, with your port:")
        output.say("  glucopulse record meter+serial:///dev/ttyACM0 --seconds 30 --out pulse.csv")
        return
    output.say(f"Wrote {', '.join(path.name for path in paths)} to {folder}.")
    output.say("gp_meter.h and gp_meter.c go into your firmware. To try them here, in that folder:")
    output.say("  cc -std=c99 gp_meter.c gp_emulator_port.c -o meter")
    output.say("  export GLUCOPULSE_METER_PROGRAM=./meter")
    output.say('  glucopulse conformance "emu://meter?core=c&speed=0"')
