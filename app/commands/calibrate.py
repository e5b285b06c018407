"""The `calibrate` command."""

import asyncio
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from glucopulse.app import options, output
from glucopulse.app.profile_output import print_profile, profile_json
from glucopulse.app.sources import (
    Reading,
    extracted_study,
    names_a_study,
    open_references,
    open_sensor,
)
from glucopulse.sdk import Address, Device, GlucoseUnit, InputError
from glucopulse.sdk.methods import DEFAULT_METHOD, get_method

if TYPE_CHECKING:
    from glucopulse.calibration import Calibration, Schedule

app = typer.Typer()

_FINGER_STICK_SOURCES = ("typed", "glucometer")
_FINGER_STICKS = 18
_WAKING_DAY = timedelta(hours=14)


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
    from glucopulse.calibration import Calibration, Profile, Schedule
    from glucopulse.calibration.from_files import add_continuous, add_study

    calibration = Calibration(name)
    reading = Reading(rate, tz, date_order, GlucoseUnit.parse(unit) if unit else None)
    population = Profile.load(start_from) if start_from else None
    method = get_method(method_name, **options.parse_assignments(settings))
    if extend:
        if calibration.round is None:
            raise InputError(f"{name} has no calibration to extend. Leave out --extend.")
        method = calibration.round.method
    elif population and method == get_method():
        method = population.method

    def begin(*, resume: bool = False) -> None:
        if not (extend or resume):
            calibration.begin(method, valid_days=valid_days, start_from=population)
        if reading.unit:
            calibration.set_preferences(unit=reading.unit)

    async def from_sensor() -> None:
        async with open_sensor(source, reading) as device:
            method.check_channels(device.info.channels)
            if not device.driver.live:
                recording = await device.record()
                start = options.parse_time(time, tz, date_order) or recording.start
                await _add_references(calibration, references, reading)
                begin()
                every_s = 60 * (5 if every is None else every)
                recording = replace(recording, start=start)
                add_continuous(calibration, recording, seconds=seconds, every_s=every_s)
                return
            address = Address.parse(references or "typed://")
            sticks = {address.scheme, address.target} & set(_FINGER_STICK_SOURCES)
            usual = _FINGER_STICKS if sticks else Schedule.measurements
            count = usual if measurements is None else measurements
            every_s = _WAKING_DAY.total_seconds() / max(count, 1) if every is None else 60 * every
            typed_in = replace(reading, unit=reading.unit or calibration.unit)
            async with open_references(
                str(address), typed_in if sticks else reading, device
            ) as feed:
                done = 0 if extend else calibration.interrupted(method, device)
                if done:
                    output.warn(f"Going on after the {done} measurements already taken.")
                begin(resume=done > 0)
                await _collect(
                    calibration, device, feed, Schedule(max(count - done, 0), every_s, seconds)
                )

    if names_a_study(source):
        extraction = extracted_study(
            Path(source), method, reading, jobs=jobs, needs_references=references is None
        )
        if references:
            asyncio.run(_add_references(calibration, references, reading))
        begin()
        with output.progress_bars() as progress:
            add_study(calibration, extraction, progress)
    else:
        asyncio.run(from_sensor())
    with output.progress_bars() as progress:
        profile = calibration.fit(seed=seed, progress=progress)
    if as_json:
        output.print_json(profile_json(name, profile))
    else:
        print_profile(name, profile, calibration.unit)


async def _add_references(calibration: "Calibration", source: str | None, reading: Reading) -> None:
    if source is None:
        raise InputError(
            "A recording needs references to calibrate on. Name an export or a feed with "
            "--references, or give a study file with recording and glucose columns."
        )
    async with open_references(source, reading) as feed:
        log = await feed.references()
    for note in log.notes:
        output.warn(note)
    calibration.add_references(log.readings)


async def _collect(
    calibration: "Calibration", device: Device, feed: Device, schedule: "Schedule"
) -> None:
    from glucopulse.calibration import collect

    try:
        await collect(calibration, device, feed, schedule, output.warn)
    except BaseException:
        output.warn("Measurements so far are kept. Run the same command to go on.")
        raise
