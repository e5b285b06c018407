"""`glucopulse firmware update`, and `firmware sample` to try it with."""

import asyncio
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from glucopulse.app import output
from glucopulse.app.options import AsJson
from glucopulse.sdk import InputError, open_device

if TYPE_CHECKING:
    from glucopulse.firmware_bridge.update import UpdateReport

commands = typer.Typer()

_RESULTS = {True: "passed", False: "failed", None: "undecided"}


@commands.command()
def update(
    address: Annotated[str, typer.Argument(help="meter://ID or emu://meter.")],
    path: Annotated[Path, typer.Argument(metavar="IMAGE", help="An MCUboot image (.bin).")],
    as_json: AsJson = False,
) -> None:
    """Check an image, upload it, boot it on trial, and keep it only if it works."""
    from glucopulse.firmware_bridge.update import read_image, update_firmware

    image = read_image(path)

    async def run() -> "UpdateReport":
        async with open_device(address) as meter:
            with output.progress_bars() as progress:
                return await update_firmware(meter, image, progress=progress)

    report = asyncio.run(run())
    if as_json:
        output.print_json(report)
    else:
        rows = [(check.name, _RESULTS[check.passed], check.detail) for check in report.checks]
        output.print_table(["Check", "Result", "Finding"], rows)
        meter = "The emulated meter" if report.emulated else "The meter"
        state = f"runs {report.firmware}" if report.firmware else "names no firmware"
        output.say(f"{'Done' if report.passed else 'The update failed'}. {meter} {state}.")
    raise typer.Exit(0 if report.passed else 1)


@commands.command()
def sample(
    path: Annotated[Path, typer.Argument(metavar="OUT.bin", help="A file that does not exist.")],
    version: Annotated[str, typer.Option(help="Like 2.0.1 or 2.0.1+7.")] = "2.0.0",
    size: Annotated[int, typer.Option(metavar="BYTES", help="The size of its body.")] = 8192,
    as_json: AsJson = False,
) -> None:
    """Write a small valid image, for trying an update on the emulator."""
    from glucopulse.firmware_bridge.update import sample_image

    data = sample_image(version, size)
    if path.exists() and not (path.is_file() and path.read_bytes() == data):
        raise InputError(f"{path} exists already. Name another file.")
    path.write_bytes(data)
    if as_json:
        output.print_json({"image": path, "version": version, "bytes": len(data)})
    else:
        output.say(f"Wrote {path}. Try: glucopulse firmware update emu://meter {path}")
