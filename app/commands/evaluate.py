"""The `evaluate` and `accuracy` commands."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from glucopulse.app import output
from glucopulse.app.options import (
    AsJson,
    Channels,
    Covariates,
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
    check_target,
    parse_assignments,
)
from glucopulse.app.sources import ReadOptions
from glucopulse.app.studies import opened_study
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods import DEFAULT_METHOD, get_method
from glucopulse.sdk.values.units import GlucoseUnit

if TYPE_CHECKING:
    from glucopulse.sdk.accuracy import Evaluation

app = typer.Typer()

Report = Annotated[
    Path | None, typer.Option(metavar="OUT.html", help="Also write a report with figures.")
]
Full = Annotated[bool, typer.Option("--full", help="Print every table, not only the main ones.")]


@app.command()
def evaluate(
    sources: Annotated[
        list[Path],
        typer.Argument(metavar="STUDY...", help="A study, or exports and folders to assemble."),
    ],
    split: Annotated[
        str,
        typer.Option(
            metavar="first-day|day|subject",
            help="Test on the days after the first, on each day in turn, or on other people.",
        ),
    ],
    method: MethodName = DEFAULT_METHOD,
    settings: Settings = None,
    pool: Annotated[
        bool, typer.Option("--pool", help="Fit one model on everyone's days, not one per person.")
    ] = False,
    references: References = None,
    report: Report = None,
    ablations: Annotated[
        bool | None,
        typer.Option(help="Also run the method's simpler variants. On with --report."),
    ] = None,
    wavelengths: Annotated[
        bool | None,
        typer.Option(help="Also ask which wavelengths carry the result. On with --report."),
    ] = None,
    intervals: Annotated[
        bool, typer.Option(help="Measure interval coverage, which takes most of the fitting.")
    ] = True,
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
    covariate: Covariates = None,
    full: Full = False,
    as_json: AsJson = False,
) -> None:
    """Measure a method's accuracy on a study, beside baselines that use no sensor."""
    from glucopulse.app.accuracy_output import evaluation_json, print_evaluation
    from glucopulse.sdk.accuracy import evaluate_study

    shown = GlucoseUnit.parse(unit or GlucoseUnit.MG_DL)
    check_report(report, *sources)
    chosen = get_method(method, **parse_assignments(settings))
    channels, own_unit = parse_assignments(channel), shown if unit else None
    read_as = ReadOptions(
        rate, tz, date_order, own_unit, channels, time_column, glucose_column, kind
    )
    opening = opened_study(
        sources, read_as, covariates=covariate or (), references=references, jobs=jobs, dask=dask
    )
    with opening as study, output.progress_bars() as progress:
        evaluation = evaluate_study(
            study,
            split,
            chosen,
            pool=pool,
            ablations=report is not None if ablations is None else ablations,
            wavelengths=report is not None if wavelengths is None else wavelengths,
            intervals=intervals,
            seed=seed,
            jobs=jobs,
            dask=dask,
            cache=cache,
            tz=tz,
            date_order=date_order,
            progress=progress,
            channels=channels,
        )
    _warn_and_report(evaluation, report, shown)
    if as_json:
        output.print_json(evaluation_json(evaluation))
    else:
        print_evaluation(evaluation, shown, full=full)


@app.command()
def accuracy(
    pairs_file: Annotated[
        Path,
        typer.Argument(
            metavar="PAIRS.csv",
            help="Columns reference_mg_dl and estimate_mg_dl (or _mmol_l); subject and time help.",
        ),
    ],
    report: Report = None,
    tz: Zone = None,
    date_order: DateOrder = None,
    unit: Unit = None,
    full: Full = False,
    as_json: AsJson = False,
) -> None:
    """Score pairs of reference and estimate, beside what a constant answer would score."""
    from glucopulse.app.accuracy_output import pairs_json, print_evaluation
    from glucopulse.sdk.accuracy import evaluate_pairs
    from glucopulse.sdk.files import read_pairs

    shown = GlucoseUnit.parse(unit or GlucoseUnit.MG_DL)
    check_report(report, pairs_file)
    pairs = read_pairs(pairs_file, tz=tz, date_order=date_order)
    scored = evaluate_pairs(
        pairs.reference_mg_dl,
        pairs.estimate_mg_dl,
        subjects=pairs.subjects,
        times=pairs.times,
        meal_times=pairs.meal_times,
        pulse_rates_bpm=pairs.pulse_rates_bpm,
        meters=pairs.meters,
        sites=pairs.sites,
    )
    evaluation = replace(
        scored,
        source=pairs_file.name,
        problems=pairs.problems,
        warnings=(*pairs.notes, *scored.warnings),
    )
    _warn_and_report(evaluation, report, shown)
    if as_json:
        output.print_json(pairs_json(evaluation, pairs.lines))
    else:
        print_evaluation(evaluation, shown, full=full)


def check_report(report: Path | None, *sources: Path) -> None:
    """Find out before the slow work, not after it."""
    if report is None:
        return
    check_target(report, *sources)
    if report.exists() and report.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{report} is not an HTML file, and would be lost. Try out.html.")


def _warn_and_report(evaluation: "Evaluation", report: Path | None, unit: GlucoseUnit) -> None:
    from glucopulse.app.accuracy_output import warn_about
    from glucopulse.sdk.accuracy import write_report

    warn_about(evaluation)
    if report:
        write_report(evaluation, report, unit)
        output.warn(f"Wrote {report}.")
