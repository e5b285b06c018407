"""The `collect` command."""

import asyncio
from contextlib import AsyncExitStack
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from glucopulse.app import meals, options, output
from glucopulse.app.sources import ReadOptions, open_references, open_sensor
from glucopulse.sdk import Device, GlucoseUnit, InputError
from glucopulse.sdk.methods import get_method

if TYPE_CHECKING:
    from glucopulse.calibration import Calibration

app = typer.Typer()


@app.command()
def collect(
    address: Annotated[
        str | None,
        typer.Argument(help="The sensor. Without one, only references and meals are added."),
    ] = None,
    code: Annotated[
        str | None,
        typer.Option("--participant", metavar="CODE", help="Like P07. By default a new one."),
    ] = None,
    references: Annotated[
        str | None,
        typer.Option(metavar="SOURCE", help="A CGM feed, meter, export, typed:// or `later`."),
    ] = None,
    meter: Annotated[
        str | None, typer.Option(metavar="LABEL", help="By default its serial number.")
    ] = None,
    site: Annotated[str | None, typer.Option(help="Where the sensor sits, like finger.")] = None,
    covariate: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help="Like skin_tone=4. Repeatable.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.zip", help="Export everything so far at the end.")
    ] = None,
    measurements: Annotated[
        int | None, typer.Option(min=0, help="How many now. 48, or 18 with finger sticks.")
    ] = None,
    every: Annotated[
        float | None,
        typer.Option(min=0, metavar="MINUTES", help="By default around --meals, or over 14 h."),
    ] = None,
    seconds: Annotated[float, typer.Option(min=1, help="Length of a measurement.")] = 60,
    usual_meals: meals.Usual = None,
    meal_times: meals.Eaten = None,
    method_name: Annotated[
        str | None, typer.Option("--method", help="Whose demands a signal has to meet.")
    ] = None,
    tz: options.Zone = None,
    date_order: options.DateOrder = None,
    unit: options.Unit = None,
    time_column: options.TimeColumn = None,
    glucose_column: options.GlucoseColumn = None,
    kind: options.Kind = None,
    as_json: options.AsJson = False,
) -> None:
    """Collect measurements and references for a study, under a code. No estimate is made."""
    from glucopulse.app.live_references import open_feed
    from glucopulse.calibration import Calibration, Store, enrol, export_data
    from glucopulse.calibration.codes import random_code
    from glucopulse.calibration.collecting import checked_code
    from glucopulse.calibration.live import day_schedule, fetch_references, run_day
    from glucopulse.calibration.planner import record_meal
    from glucopulse.sdk.files.recordings.writing import replacing

    store, facts = Store(), options.parse_assignments(covariate)
    participant = Calibration(checked_code(code, store) if code else random_code(), store)
    method = get_method(method_name) if method_name else None
    own_unit = GlucoseUnit.parse(unit) if unit else None
    read_as = ReadOptions(None, tz, date_order, own_unit, None, time_column, glucose_column, kind)
    choices = {"unit": own_unit, "meals": usual_meals and meals.parse_usual(usual_meals)}
    source = None if references == "later" else references or (address and "typed://")
    if address is None and not participant.collect_only:
        raise InputError("Name the sensor, or give the --participant code of earlier measurements.")
    if out:
        _check_export(out)

    def begin(now: datetime) -> None:
        """Called only once the sources have opened, so that a failure to open stores nothing."""
        eaten = meals.parse_eaten(meal_times, now, read_as)
        enrol(
            participant.name, meter=meter, site=site, covariates=facts, method=method, store=store
        )
        participant.set_preferences(**{key: value for key, value in choices.items() if value})
        for meal in eaten:
            record_meal(participant, meal, now)

    async def measure(address: str) -> None:
        async with AsyncExitStack() as stack:
            device = await stack.enter_async_context(open_sensor(address, read_as))
            if not (device.driver.live and device.info.channels):
                raise InputError("collect needs a live pulse sensor. For files, use assemble.")
            run = participant.current_run
            (method or (run.method if run else get_method())).check_channels(device.info.channels)
            opening = source and open_feed(participant, source, read_as, device)
            feed = await stack.enter_async_context(opening) if opening else None
            begin(device.clock.now())
            output.warn(f"Collecting for participant {participant.name}. No estimate is shown.")
            await stack.enter_async_context(meals.taking_meals(participant, device.clock, read_as))
            every_s, sticks = every and 60 * every, bool(feed and feed.finger_sticks)
            day = day_schedule(participant, measurements, every_s, finger_sticks=sticks)
            try:
                await run_day(participant, device, feed, replace(day, seconds=seconds), output.warn)
            except BaseException:
                output.warn(f"Measurements are kept. Go on with --participant {participant.name}.")
                raise
            if not meal_times:
                _record_emulated_meals(participant, device)

    async def catch_up() -> None:
        if source:
            async with open_references(source, read_as) as device:
                await fetch_references(participant, device, output.warn)
        begin(datetime.now(UTC))

    asyncio.run(measure(address) if address else catch_up())
    if out:
        with replacing(out) as file:
            export_data(participant, file)
    _summarise(participant, out, as_json)


def _check_export(out: Path) -> None:
    """Find out before a day of measuring, not after it."""
    from glucopulse.sdk.files.recordings.writing import check_writable

    if out.suffix.lower() != ".zip" or out.is_dir():
        raise InputError(f"{out} is no name for a zip file. Try --out P07.zip.")
    out.parent.mkdir(parents=True, exist_ok=True)
    check_writable(out.with_suffix(".part"))


def _record_emulated_meals(participant: "Calibration", device: Device) -> None:
    """The virtual person cannot type `meal`."""
    if person := getattr(device.emulator, "person", None):
        for second in person.meal_times(0, device.clock.elapsed()):
            participant.add_meal(device.clock.started + timedelta(seconds=round(second)))


def _summarise(participant: "Calibration", out: Path | None, as_json: bool) -> None:
    taken = participant.measurements()
    usable, pairs = sum(not (m.problem or m.excluded) for m in taken), len(participant.pairs())
    emulated = any(m.header.emulated for m in taken)
    if as_json:
        counts = {"measurements": len(taken), "usable": usable, "pairs": pairs}
        output.print_json(
            {"participant": participant.name, **counts, "out": out, "emulated": emulated}
        )
        return
    output.say(
        f"{participant.name}{' (emulated)' * emulated}: {len(taken)} measurements, {usable} "
        f"usable, {pairs} with a reference.{f' Wrote {out}.' * bool(out)}"
    )
