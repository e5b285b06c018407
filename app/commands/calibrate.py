"""The `calibrate` command."""

import asyncio
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from glucopulse.app import meals, options, output
from glucopulse.app.profile_output import print_profile, profile_json
from glucopulse.app.sources import (
    ReadOptions,
    extracted_study,
    names_a_study,
    open_references,
    open_sensor,
)
from glucopulse.sdk import Device, GlucoseUnit, InputError, ReferenceLog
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
        float | None,
        typer.Option(min=0, metavar="MINUTES", help="By default around --meals, or over 14 h."),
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
    usual_meals: meals.Usual = None,
    meal_times: meals.Eaten = None,
    channel: options.Channels = None,
    time_column: options.TimeColumn = None,
    glucose_column: options.GlucoseColumn = None,
    kind: options.Kind = None,
) -> None:
    """Day-1 calibration, from files or live. An interrupted live one goes on where it stopped."""
    from glucopulse.app.live_references import open_feed
    from glucopulse.calibration import Calibration, Profile
    from glucopulse.calibration.from_files import WINDOW_EVERY_S, add_continuous, add_study
    from glucopulse.calibration.live import day_schedule, run_day
    from glucopulse.calibration.names import namesake
    from glucopulse.calibration.planner import record_meal

    calibration = Calibration(name)
    if other := namesake(name, calibration.store.names()):
        output.warn(f"This starts {name} beside the profile {other}. For that one, spell it so.")
    population = Profile.load(start_from) if start_from else None
    method = get_method(method_name, **options.parse_assignments(settings))
    if extend:
        if calibration.current_run is None:
            raise InputError(f"{name} has no calibration to extend. Leave out --extend.")
        method = calibration.current_run.method
    elif population and method in (get_method(), get_method(population.method.name)):
        method = population.method
    own_unit, channels = (
        GlucoseUnit.parse(unit) if unit else None,
        options.parse_assignments(channel),
    )
    read_as = ReadOptions(
        rate, tz, date_order, own_unit, channels, time_column, glucose_column, kind
    )
    choices = {"unit": own_unit, "meals": usual_meals and meals.parse_usual(usual_meals)}
    every_s, start = None if every is None else 60 * every, options.parse_time(time, tz, date_order)

    def begin(now: datetime, log: ReferenceLog | None = None, *, resume: bool = False) -> None:
        """Called only once the sources have opened, so that a failure to open stores nothing."""
        eaten = meals.parse_eaten(meal_times, now, read_as)
        if not (extend or resume):
            calibration.begin(method, valid_days=valid_days, start_from=population)
        calibration.set_preferences(**{key: value for key, value in choices.items() if value})
        for meal in eaten:
            record_meal(calibration, meal, now)
        calibration.add_references(log or ())

    async def from_sensor() -> None:
        async with open_sensor(source, read_as) as device:
            if not device.info.channels:
                raise InputError(
                    f"{device.info.model} has glucose readings but no pulse. Give it as "
                    "--references, beside a study or a sensor."
                )
            method.check_channels(device.info.channels)
            if device.driver.live:
                await live(device, references or "typed://")
                return
            recording = await device.record()
        begin(datetime.now(UTC), await _all_readings(references, read_as))
        recording = replace(recording, start=start or recording.start)
        apart_s = WINDOW_EVERY_S if every_s is None else every_s
        add_continuous(calibration, recording, seconds=seconds, every_s=apart_s)

    async def live(device: Device, references: str) -> None:
        async with (
            open_feed(calibration, references, read_as, device) as feed,
            meals.taking_meals(calibration, device.clock, read_as),
        ):
            if done := 0 if extend else calibration.interrupted(method, device):
                output.warn(f"Going on after the {done} measurements already taken.")
            begin(device.clock.now(), resume=done > 0)
            day = day_schedule(calibration, measurements, every_s, finger_sticks=feed.finger_sticks)
            if every_s is None and not day.around_meals:
                output.warn("Measuring at even intervals. With --meals they follow your meals.")
            left = replace(day, measurements=max(day.measurements - done, 0), seconds=seconds)
            try:
                await run_day(calibration, device, feed, left, output.warn)
            except BaseException:
                output.warn("Measurements so far are kept. Run the same command to go on.")
                raise

    if names_a_study(source):
        study = extracted_study(
            Path(source), method, read_as, jobs=jobs, needs_references=not references
        )
        log = asyncio.run(_all_readings(references, read_as)) if references else None
        begin(datetime.now(UTC), log)
        with output.progress_bars() as progress:
            add_study(calibration, study, progress)
    else:
        asyncio.run(from_sensor())
    usable = {m.id for m in calibration.measurements() if m.for_calibration and not m.problem}
    if unpaired := len(usable - {pair.measurement.id for pair in calibration.pairs()}):
        output.warn(f"{unpaired} of {len(usable)} measurements have no reference near in time.")
    with output.progress_bars() as progress:
        profile = calibration.fit(seed=seed, progress=progress)
    if as_json:
        output.print_json(profile_json(name, profile))
    else:
        print_profile(name, profile, calibration.unit)


async def _all_readings(references: str | None, read_as: ReadOptions) -> ReferenceLog:
    if references is None:
        raise InputError(
            "A recording needs references to calibrate on. Name an export or a feed with "
            "--references, or give a study file with recording and glucose columns."
        )
    async with open_references(references, read_as) as source:
        log = await source.references()
    for note in log.notes:
        output.warn(note)
    return log
