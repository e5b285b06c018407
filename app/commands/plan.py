"""The `plan` command."""

from pathlib import Path
from typing import Annotated

import typer

from glucopulse.app import output
from glucopulse.app.commands.evaluate import Report, check_report
from glucopulse.app.options import (
    AsJson,
    Channels,
    Dask,
    DateOrder,
    GlucoseColumn,
    Jobs,
    Kind,
    MethodName,
    Rate,
    References,
    Seed,
    Settings,
    TimeColumn,
    Unit,
    Zone,
    parse_assignments,
)
from glucopulse.app.sources import ReadOptions
from glucopulse.app.studies import opened_study
from glucopulse.sdk.methods import DEFAULT_METHOD, get_method
from glucopulse.sdk.values.units import GlucoseUnit

app = typer.Typer()


@app.command()
def plan(
    sources: Annotated[
        list[Path],
        typer.Argument(metavar="STUDY...", help="The pilot, or exports and folders to assemble."),
    ],
    split: Annotated[
        str, typer.Option(metavar="first-day|day|subject", help="How the study will be judged.")
    ],
    effect: Annotated[
        float | None,
        typer.Option(help="Also find the size that this effect needs. 0.3 is 3% per 10 mg/dL."),
    ] = None,
    plant: Annotated[
        str | None,
        typer.Option(metavar="CHANNEL|shape", help="Where. By default the longest wavelength."),
    ] = None,
    people: Annotated[int | None, typer.Option(help="Instead of the pilot's.")] = None,
    days: Annotated[int | None, typer.Option(help="Instead of the pilot's.")] = None,
    per_day: Annotated[
        int | None, typer.Option(help="Pairs on the fullest day, instead of the pilot's.")
    ] = None,
    reference_error: Annotated[
        float, typer.Option(help="The SD of the references' error, as a share.")
    ] = 0.05,
    trials: Annotated[int, typer.Option(help="Simulated studies behind each answer.")] = 50,
    method: MethodName = DEFAULT_METHOD,
    settings: Settings = None,
    references: References = None,
    report: Report = None,
    jobs: Jobs = 1,
    dask: Dask = None,
    cache: Annotated[bool, typer.Option(help="Keep features on disk for the next run.")] = True,
    seed: Seed = 0,
    rate: Rate = None,
    channel: Channels = None,
    time_column: TimeColumn = None,
    glucose_column: GlucoseColumn = None,
    kind: Kind = None,
    tz: Zone = None,
    date_order: DateOrder = None,
    unit: Unit = None,
    as_json: AsJson = False,
) -> None:
    """Find the smallest effect that a pilot would have shown, and the size that an effect needs."""
    from glucopulse.app.accuracy_output import plan_json, print_plan, warn_about
    from glucopulse.sdk.accuracy import plan_study, write_report

    shown = GlucoseUnit.parse(unit or GlucoseUnit.MG_DL)
    check_report(report, *sources)
    chosen = get_method(method, **parse_assignments(settings))
    channels, own_unit = parse_assignments(channel), shown if unit else None
    read_as = ReadOptions(
        rate, tz, date_order, own_unit, channels, time_column, glucose_column, kind
    )
    opening = opened_study(sources, read_as, references=references, jobs=jobs, dask=dask)
    with opening as pilot, output.progress_bars() as progress:
        made = plan_study(
            pilot,
            split,
            chosen,
            effect=effect,
            plant=plant,
            people=people,
            days=days,
            per_day=per_day,
            reference_error=reference_error,
            trials=trials,
            seed=seed,
            jobs=jobs,
            dask=dask,
            progress=progress,
            cache=cache,
            tz=tz,
            date_order=date_order,
            channels=channels,
        )
    warn_about(made.pilot)
    if report:
        write_report(made, report, shown)
        output.warn(f"Wrote {report}.")
    if as_json:
        output.print_json(plan_json(made))
    else:
        print_plan(made, shown)
