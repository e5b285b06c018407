"""The `doctor` command."""

import asyncio
from typing import Annotated

import typer

from glucopulse.app import output
from glucopulse.app.options import AsJson

app = typer.Typer()


@app.command()
def doctor(
    thorough: Annotated[
        bool, typer.Option("--thorough", help="Also import each extra, to find a broken one.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Check Bluetooth, serial ports and extras, and say how to mend what is missing.

    Exits with 1 only if something is broken. Absent hardware or extras are not a failure.
    """
    from glucopulse.drivers.doctor import Finding, check_computer

    checks = asyncio.run(check_computer(import_extras=thorough))
    passed = all(check.status is not Finding.BROKEN for check in checks)
    if as_json:
        output.print_json({"passed": passed, "checks": checks})
    else:
        rows = ((check.name, check.status, check.detail) for check in checks)
        output.print_table(["Check", "Status", "Detail"], rows)
    if not passed:
        raise typer.Exit(1)
