"""The `demo` command."""

import asyncio
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from glucopulse.app import options, output
from glucopulse.app.profile_output import print_profile, profile_json
from glucopulse.sdk import GlucoseUnit

app = typer.Typer()

DEMO_PERSON = "type2"
DEMO_SCATTER = 0.2
Scatter = Annotated[
    float,
    typer.Option(min=0, max=3, help="The demo's scatter between placements. 1 is as measured."),
]
Person = Annotated[
    str,
    typer.Option(metavar="KIND", help="The demo's: healthy, prediabetic, type2, type1 or ideal."),
]


@app.command()
def demo(
    seed: options.Seed = 0,
    effect: Annotated[
        float, typer.Option(min=0, max=3, help="How strongly glucose is assumed to show. Try 0.")
    ] = 1,
    unit: options.Unit = None,
    as_json: options.AsJson = False,
    person: Person = DEMO_PERSON,
    scatter: Scatter = DEMO_SCATTER,
) -> None:
    """Calibrate the emulated meter on day 1 and estimate on days 2 to 8. Nothing is kept."""
    from glucopulse.app.accuracy_output import evaluation_json, print_evaluation
    from glucopulse.app.demo_person import DemoPerson
    from glucopulse.app.demo_week import run_week
    from glucopulse.calibration import Calibration, Store

    shown_in = GlucoseUnit.parse(unit or GlucoseUnit.MG_DL)
    emulated = DemoPerson(seed, effect, person.lower(), scatter)
    output.warn(f"Running eight emulated days over an emulated Bluetooth link. {emulated}")
    with tempfile.TemporaryDirectory() as folder, output.progress_bars() as progress:
        calibration = Calibration("demo", Store(Path(folder) / "store.sqlite"))
        week = asyncio.run(run_week(calibration, shown_in, emulated, progress))
    if as_json:
        extra = {"displayed": week.displayed, "calibration": profile_json("demo", week.profile)}
        output.print_json(evaluation_json(week.evaluation) | extra)
        return
    print_profile("Day 1 calibration", week.profile, shown_in)
    output.say()
    print_evaluation(week.evaluation, shown_in)
    output.say(f"The meter acknowledged {week.displayed} display messages. Its last screen:")
    output.say(f"  {week.last_shown}")
