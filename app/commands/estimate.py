"""The `estimate` and `monitor` commands."""

import asyncio
from contextlib import AsyncExitStack, aclosing
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from glucopulse.app import options, output
from glucopulse.app.profile_output import estimate_json, estimate_text
from glucopulse.app.sources import ReadOptions, open_references, open_sensor
from glucopulse.sdk import InputError, UnusableSignalError
from glucopulse.sdk.methods import Example

app = typer.Typer()

_NO_ESTIMATE = UnusableSignalError.exit_status

MealTime = Annotated[
    str | None, typer.Option(metavar="TIME", help="The last meal, for a method that uses it.")
]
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
) -> None:
    """Estimate glucose from recordings, or say why there is no estimate."""
    from glucopulse.app.chosen_profile import choose_profile
    from glucopulse.sdk.files import read_recording

    profile, shown_in, estimator = choose_profile(name, unit)
    start = options.parse_time(time, tz, date_order)
    about = Example({}, meal_time=options.parse_time(meal_time, tz, date_order), sbp=sbp, dbp=dbp)
    results = []
    for file in files:
        recording = read_recording(file, rate_hz=rate, tz=tz, date_order=date_order)
        for note in recording.notes:
            output.warn(note)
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
            output.say(f"{file}: {estimate_text(result, shown_in)}")
        output.say(" ".join([*profile.limits(shown_in), output.RESEARCH_ONLY]))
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
) -> None:
    """Measure, estimate and write to the display, at intervals and at the meter's button.

    With --references, the profile is checked as it goes and can lose its verification.
    """
    from glucopulse.app.chosen_profile import choose_profile
    from glucopulse.calibration import Calibration
    from glucopulse.calibration.live import fetch_if_reachable
    from glucopulse.calibration.routine import Routine
    from glucopulse.sdk.devices.measuring import recordings

    profile, shown_in, estimator = choose_profile(name, unit)
    if references and not isinstance(estimator, Calibration):
        raise InputError("Only a stored profile can be checked. Leave out --references.")
    read_as = ReadOptions(rate, tz, date_order, shown_in if references == "typed://" else None)
    about = Example({}, meal_time=options.parse_time(meal_time, tz, date_order), sbp=sbp, dbp=dbp)
    routine = Routine(estimator)

    async def run() -> bool:
        any_result, done = False, 0
        async with AsyncExitStack() as stack:
            device = await stack.enter_async_context(open_sensor(address, read_as))
            feed = None
            if references:
                feed = await stack.enter_async_context(open_references(references, read_as, device))
            output.warn(" ".join([*profile.limits(shown_in), output.RESEARCH_ONLY]))
            loop = recordings(
                device,
                seconds or profile.window_s,
                lambda began: device.clock.sleep_until(began + 60 * every),
                (lambda error: output.warn(str(error))) if keep_trying else None,
                routine.record,
            )
            async for recording in await stack.enter_async_context(aclosing(loop)):
                measured = await routine.answer(
                    device, recording, shown_in, allow_unverified=allow_unverified, about=about
                )
                result = measured.estimate
                if as_json:
                    output.print_json(estimate_json(result) | {"displayed": measured.displayed})
                else:
                    at = f"{result.time.astimezone():%H:%M:%S}  " if result.time else ""
                    output.say(at + estimate_text(result, shown_in))
                any_result, done = any_result or result.has_result, done + 1
                if feed and isinstance(estimator, Calibration):
                    await fetch_if_reachable(estimator, feed, output.warn)
                    await routine.correct(device, shown_in)
                if done == count:
                    break
        return any_result

    if not asyncio.run(run()):
        raise typer.Exit(_NO_ESTIMATE)
