"""The `assemble` command."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from glucopulse.app import options, output
from glucopulse.app.sources import ReadOptions
from glucopulse.app.studies import assembled, tell_details
from glucopulse.sdk import GlucoseUnit

if TYPE_CHECKING:
    from glucopulse.calibration import Assembly

app = typer.Typer()


@app.command()
def assemble(
    sources: Annotated[
        list[Path],
        typer.Argument(
            metavar="SOURCE...", help="Exports, studies, or folders of recordings and references."
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="A new folder. Without it, faults are only listed."),
    ] = None,
    people: Annotated[
        Path | None,
        typer.Option(metavar="TABLE", help="Each person's code, meter, site, zone or covariates."),
    ] = None,
    covariate: options.Covariates = None,
    recode: Annotated[
        bool, typer.Option("--recode", help="Give new codes even to those who have one.")
    ] = False,
    jobs: options.Jobs = 1,
    dask: options.Dask = None,
    rate: options.Rate = None,
    channel: options.Channels = None,
    time_column: options.TimeColumn = None,
    glucose_column: options.GlucoseColumn = None,
    kind: options.Kind = None,
    tz: options.Zone = None,
    date_order: options.DateOrder = None,
    unit: options.Unit = None,
    as_json: options.AsJson = False,
) -> None:
    """Build one study without names from many people's data, and list its faults first."""
    own_unit = GlucoseUnit.parse(unit) if unit else None
    channels = options.parse_assignments(channel)
    read_as = ReadOptions(
        rate, tz, date_order, own_unit, channels, time_column, glucose_column, kind
    )
    with tempfile.TemporaryDirectory(prefix="glucopulse-") as scratch:
        assembly = assembled(
            sources,
            out or Path(scratch, "study"),
            read_as,
            people=people,
            covariates=covariate or (),
            recode=recode,
            jobs=jobs,
            dask=dask,
        )
    study = assembly.study if out else None
    if as_json:
        output.print_json(
            {
                "faults": assembly.faults,
                "study": study,
                "measurements": assembly.measurements,
                "emulated": assembly.emulated,
            }
        )
    else:
        _print(assembly, study)
    tell_details(assembly)
    if assembly.faults and not out:
        raise typer.Exit(1)


def _print(assembly: "Assembly", study: Path | None) -> None:
    output.say(f"Faults: {len(assembly.faults) or 'none found'}", style="bold")
    for fault in assembly.faults:
        output.say(f"  {fault.kind}: {fault}")
    counts = [count for count in assembly.measurements.values() if count]
    output.say(
        f"Participants: {len(counts)}. Measurements with a reference: {sum(counts)}, from "
        f"{min(counts)} to {max(counts)} each.{' Emulated.' * assembly.emulated}"
    )
    output.say(f"Wrote {study}." if study else "Nothing was written. For that, give --out.")
