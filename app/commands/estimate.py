"""The `estimate` and `monitor` commands."""

import asyncio
from contextlib import AsyncExitStack
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from glucopulse.app import meals, options, output
from glucopulse.app.profile_output import estimate_json, print_estimate, small_print
from glucopulse.app.sources import ReadOptions, open_sensor
from glucopulse.sdk import Estimate, InputError, UnusableSignalError
from glucopulse.sdk.methods import Example

app = typer.Typer()

_NO_ESTIMATE = UnusableSignalError.exit_status

MealTime = Annotated[str | None, typer.Option(metavar="TIME", help="When the last meal began.")]
Pressure = Annotated[
    float | None, typer.Option(min=20, max=300, help="Blood pressure, for a method that uses it.")
]


@app.command()
def estimate(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings.")],
    name: options.ProfileOrModel,
    rate: options.Rate = None,
    allow_unverified: options.AllowUnverified = False,
    time: options.Time = None,
    meal_time: MealTime = None,
    sbp: Pressure = None,
    dbp: Pressure = None,
    tz: options.Zone = None,
    date_order: options.DateOrder = None,
    unit: options.Unit = None,
    as_json: options.AsJson = False,
    channel: options.Channels = None,
) -> None:
    """Estimate glucose from recordings, or say why there is no estimate."""
    from glucopulse.app.chosen_profile import choose_profile
    from glucopulse.calibration.routine import rhythm_note
    from glucopulse.sdk.files import read_recording

    profile, shown_in, estimator = choose_profile(name, unit)
    start = options.parse_time(time, tz, date_order)
    about = Example({}, meal_time=options.parse_time(meal_time, tz, date_order), sbp=sbp, dbp=dbp)
    results, channels = [], options.parse_assignments(channel)
    for file in files:
        recording = read_recording(
            file, rate_hz=rate, channels=channels, tz=tz, date_order=date_order
        )
        for note in recording.notes:
            output.warn(note)
        if rhythm := rhythm_note(recording):
            output.warn(f"{file}: {rhythm}")
        recording = replace(recording, start=start or recording.start)
        results.append(
            estimator.estimate(recording, allow_unverified=allow_unverified, about=about)
        )
    if profile.expires and any(result.time is None for result in results):
        output.warn(
            f"The profile holds until {profile.expires.astimezone():%Y-%m-%d %H:%M}. That "
            "was not checked for recordings without a time; give theirs with --time."
        )
    listed = list(zip(files, results, strict=True))
    if as_json:
        output.print_json({"estimates": [{"recording": f} | estimate_json(e) for f, e in listed]})
    else:
        for file, result in listed:
            print_estimate(f"{file}: ", result, shown_in)
        output.say(small_print(profile, shown_in))
    if not any(result.has_result for result in results):
        raise typer.Exit(_NO_ESTIMATE)


@app.command()
def monitor(
    address: Annotated[str, typer.Argument(help="A sensor, or a recording to replay.")],
    name: options.ProfileOrModel,
    references: options.References = None,
    allow_unverified: options.AllowUnverified = False,
    count: Annotated[int | None, typer.Option(min=1, help="Stop after this many.")] = None,
    every: Annotated[
        float, typer.Option(min=0, metavar="MINUTES", help="0 measures without a pause.")
    ] = 5,
    seconds: Annotated[
        float | None, typer.Option(min=1, help="Length of a measurement. As calibrated by default.")
    ] = None,
    keep_trying: Annotated[
        bool, typer.Option("--keep-trying", help="Go on when the sensor is out of reach.")
    ] = False,
    meal_time: MealTime = None,
    sbp: Pressure = None,
    dbp: Pressure = None,
    rate: options.Rate = None,
    tz: options.Zone = None,
    date_order: options.DateOrder = None,
    unit: options.Unit = None,
    as_json: options.AsJson = False,
    channel: options.Channels = None,
    time_column: options.TimeColumn = None,
    glucose_column: options.GlucoseColumn = None,
    kind: options.Kind = None,
) -> None:
    """Measure, estimate and write to the display, at intervals and at the meter's button.

    With --references, the profile is checked as it goes and can lose its verification, and
    a low reference is warned of at once. This is not an alarm.
    """
    from glucopulse.app.chosen_profile import choose_profile
    from glucopulse.app.live_references import open_feed
    from glucopulse.calibration import Calibration, Schedule, live
    from glucopulse.calibration.routine import Routine, stick_wanted

    profile, shown_in, estimator = choose_profile(name, unit)
    calibration = estimator if isinstance(estimator, Calibration) else None
    if references and calibration is None:
        raise InputError("Only a stored profile can be checked. Leave out --references.")
    typed_in, channels = (
        shown_in if references == "typed://" else None,
        options.parse_assignments(channel),
    )
    read_as = ReadOptions(
        rate, tz, date_order, typed_in, channels, time_column, glucose_column, kind
    )
    schedule = Schedule(count or 0, 60 * every, seconds or profile.window_s)
    any_result = False

    def say(result: Estimate, displayed: bool, *, measured: bool = False) -> None:
        nonlocal any_result
        any_result |= result.has_result
        for remark in routine.remarks if measured else ():
            output.warn(remark)
        if as_json:
            output.print_json(
                estimate_json(result) | {"displayed": displayed, "measured": measured}
            )
        else:
            at = f"{result.time.astimezone():%H:%M:%S}  " if result.time else ""
            print_estimate(at, result, shown_in)

    routine = Routine(estimator, shown_in, say)

    async def run() -> None:
        async with AsyncExitStack() as stack:
            device, feed = await stack.enter_async_context(open_sensor(address, read_as)), None
            (meal,) = (
                meals.parse_eaten([meal_time], device.clock.now(), read_as) if meal_time else [None]
            )
            if calibration and references:
                feed = await stack.enter_async_context(
                    open_feed(calibration, references, read_as, device)
                )
            output.warn(small_print(profile, shown_in))
            if calibration and device.driver.live:
                if stick := stick_wanted(calibration, device.clock.now()):
                    output.warn(
                        stick + ("" if references else " Type it with --references typed://.")
                    )
                await stack.enter_async_context(
                    meals.taking_meals(calibration, device.clock, read_as)
                )
                if meal and meal <= device.clock.now():
                    calibration.add_meal(meal)
                    meal = None  # Or it would outlast the meals that follow.
            await live.monitor(
                routine,
                device,
                feed,
                schedule,
                lambda reading: say(reading.estimate, reading.displayed, measured=True),
                (lambda error: output.warn(str(error))) if keep_trying else None,
                allow_unverified=allow_unverified,
                about=Example({}, meal_time=meal, sbp=sbp, dbp=dbp),
            )

    asyncio.run(run())
    if not any_result:
        raise typer.Exit(_NO_ESTIMATE)
