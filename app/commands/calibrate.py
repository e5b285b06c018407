"""The `calibrate` command."""

from pathlib import Path
from typing import Annotated

import typer

from glucopulse.app import options, output
from glucopulse.app.profile_output import print_profile, profile_json
from glucopulse.app.sources import ReadOptions
from glucopulse.sdk import GlucoseUnit, InputError
from glucopulse.sdk.methods import DEFAULT_METHOD, get_method

app = typer.Typer()


@app.command()
def calibrate(
    source: Annotated[str, typer.Argument(metavar="STUDY|ADDRESS", help="A study, or a sensor.")],
    name: options.ProfileName,
    references: options.References = None,
    method_name: options.MethodName = DEFAULT_METHOD,
    settings: options.Settings = None,
    start_from: Annotated[
        Path | None, typer.Option(metavar="MODEL", help="A population model to start from.")
    ] = None,
    extend: Annotated[
        bool, typer.Option("--extend", help="Add to the present calibration and refit.")
    ] = False,
    measurements: Annotated[
        int | None, typer.Option(min=0, help="Live: how many. 48, or 18 with finger sticks.")
    ] = None,
    every: Annotated[
        float | None, typer.Option(min=0, metavar="MINUTES", help="Spread over 14 h by default.")
    ] = None,
    seconds: Annotated[float, typer.Option(min=1, help="Length of a measurement.")] = 60,
    time: options.Time = None,
    valid_days: Annotated[float, typer.Option(help="Days until it expires.")] = 7,
    rate: options.Rate = None,
    tz: options.Zone = None,
    date_order: options.DateOrder = None,
    unit: options.Unit = None,
    jobs: options.Jobs = 1,
    seed: options.Seed = 0,
    as_json: options.AsJson = False,
) -> None:
    """Day-1 calibration, from files or live. An interrupted live one goes on where it stopped."""
    from glucopulse.app.gathering import Gathering
    from glucopulse.calibration import Calibration, Profile

    calibration = Calibration(name)
    population = Profile.load(start_from) if start_from else None
    method = get_method(method_name, **options.parse_assignments(settings))
    if extend:
        if calibration.current_run is None:
            raise InputError(f"{name} has no calibration to extend. Leave out --extend.")
        method = calibration.current_run.method
    elif population and method in (get_method(), get_method(population.method.name)):
        method = population.method
    Gathering(
        calibration,
        method,
        references,
        ReadOptions(rate, tz, date_order, GlucoseUnit.parse(unit) if unit else None),
        extend=extend,
        start_from=population,
        valid_days=valid_days,
        measurements=measurements,
        every_s=None if every is None else 60 * every,
        seconds=seconds,
        start=options.parse_time(time, tz, date_order),
        jobs=jobs,
    ).run(source)
    with output.progress_bars() as progress:
        profile = calibration.fit(seed=seed, progress=progress)
    if as_json:
        output.print_json(profile_json(name, profile))
    else:
        print_profile(name, profile, calibration.unit)
