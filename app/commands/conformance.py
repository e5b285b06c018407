"""`glucopulse conformance`: check a meter against the protocol."""

import asyncio
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from glucopulse.app import output
from glucopulse.app.options import AsJson
from glucopulse.sdk.errors import InputError

if TYPE_CHECKING:
    from glucopulse.firmware_bridge.conformance import Report

app = typer.Typer()


@app.command()
def conformance(
    address: Annotated[str, typer.Argument(help="meter://ID, meter+serial://PORT or emu://meter.")],
    seconds: Annotated[float, typer.Option(help="How much of the stream to watch.")] = 10,
    junit: Annotated[
        Path | None, typer.Option(metavar="OUT.xml", help="Also write a JUnit report.")
    ] = None,
    capture: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep every packet, for `decode`.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Check a meter against the protocol, naming each broken rule with the bytes that show it."""
    from glucopulse.firmware_bridge.conformance import check_conformance

    if junit and (junit.is_dir() or not junit.parent.is_dir()):
        raise InputError(f"{junit} cannot be written. Name a file in a folder that exists.")
    with output.progress_bars() as progress:
        report = asyncio.run(
            check_conformance(address, seconds=seconds, capture=capture, progress=progress)
        )
    if junit:
        junit.write_text(report.to_junit(), encoding="utf-8")
    if as_json:
        checks = [output.jsonable(check) | {"passed": check.passed} for check in report.checks]
        output.print_json(output.jsonable(report) | {"passed": report.passed, "checks": checks})
    else:
        _print(report)
    raise typer.Exit(0 if report.passed else 1)


def _print(report: "Report") -> None:
    from glucopulse.firmware_bridge.conformance import Outcome

    rows = [(check.rule, check.name, check.status, check.detail) for check in report.checks]
    output.print_table(["Rule", "Check", "Result", "Finding"], rows)
    for check in report.checks:
        if check.evidence:
            output.say(f"{check.rule} {check.name} (> from the host, < from the meter):")
            output.say("\n".join(f"  {line}" for line in check.evidence))
    counts = ", ".join(f"{report.count(outcome)} {outcome}" for outcome in Outcome)
    output.say(f"{'Emulated meter' if report.emulated else report.address}: {counts}.")
