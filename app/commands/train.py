"""The `train` command."""

from pathlib import Path
from typing import Annotated

import typer

from glucopulse.app import options, output
from glucopulse.app.profile_output import print_profile, profile_json
from glucopulse.app.sources import ReadOptions, extracted_study
from glucopulse.sdk import GlucoseUnit
from glucopulse.sdk.methods import DEFAULT_METHOD, get_method

app = typer.Typer()


@app.command()
def train(
    study: Annotated[Path, typer.Argument(help="The study file.")],
    out: Annotated[Path, typer.Option(metavar="MODEL", help="The model file to write.")],
    method_name: options.MethodName = DEFAULT_METHOD,
    settings: options.Settings = None,
    rate: options.Rate = None,
    channel: options.Channels = None,
    tz: options.Zone = None,
    date_order: options.DateOrder = None,
    unit: options.Unit = None,
    jobs: options.Jobs = 1,
    seed: options.Seed = 0,
    as_json: options.AsJson = False,
) -> None:
    """Fit and verify a population model, and write it to a file."""
    from glucopulse.calibration import from_files
    from glucopulse.sdk.files.recordings.writing import replacing

    method = get_method(method_name, **options.parse_assignments(settings))
    shown_in = GlucoseUnit.parse(unit or GlucoseUnit.MG_DL)
    options.check_target(out, study)
    read_as = ReadOptions(rate, tz, date_order, channels=options.parse_assignments(channel))
    extraction = extracted_study(study, method, read_as, jobs=jobs)
    with output.progress_bars() as progress:
        profile = from_files.train(method, extraction, seed=seed, progress=progress)
    with replacing(out) as file:
        file.write_bytes(profile.to_bytes())
    if as_json:
        output.print_json(profile_json(str(out), profile))
    else:
        print_profile(str(out), profile, shown_in)
