"""The companion loop: measure, estimate on the host, and send the result back to the display."""

import asyncio
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing, suppress
from dataclasses import dataclass

from glucopulse.sdk.devices.abilities import Button, Display
from glucopulse.sdk.devices.device import Device
from glucopulse.sdk.errors import LinkLostError
from glucopulse.sdk.values.estimate import Estimate
from glucopulse.sdk.values.recording import Recording
from glucopulse.sdk.values.units import GlucoseUnit

__all__ = ["Reading", "measure", "monitor", "show"]

SHOW_FOR_S = 600.0
"""How long a value stays on a display. Glucose can move far in ten minutes."""


@dataclass(frozen=True)
class Reading:
    """An estimate, what it was made from, and whether the device acknowledged showing it."""

    estimate: Estimate
    recording: Recording
    displayed: bool


async def show(device: Device, estimate: Estimate, unit: GlucoseUnit) -> bool:
    """Put an estimate on the device's display. False if it has none."""
    display = device.ability(Display)
    if display is not None:
        await device.call(lambda: display.show(estimate, unit, SHOW_FOR_S))
    return display is not None


async def measure(
    device: Device, estimate: Callable[[Recording], Estimate], unit: GlucoseUnit, seconds: float
) -> Reading:
    """One measurement, from finger to display."""
    return await _answer(device, await device.record(seconds), estimate, unit)


async def monitor(
    device: Device,
    estimate: Callable[[Recording], Estimate],
    unit: GlucoseUnit,
    *,
    seconds: float = 60,
    every_s: float = 300,
    on_absence: Callable[[LinkLostError], None] | None = None,
) -> AsyncGenerator[Reading, None]:
    """Measure at intervals and at each press of the device's button.

    A replayed file is cut into windows, back to back, and then the loop ends. A device that stays
    out of reach ends it with an error, unless `on_absence` is given to be told of that.
    """
    if device.finite:
        async with aclosing(device.windows(seconds)) as windows:
            async for window in windows:
                yield await _answer(device, window, estimate, unit)
        return
    while True:
        due = device.clock.elapsed() + every_s
        try:
            yield await measure(device, estimate, unit, seconds)
        except LinkLostError as error:
            if on_absence is None:
                raise
            on_absence(error)
        await _wait(device, due)


async def _answer(
    device: Device,
    recording: Recording,
    estimate: Callable[[Recording], Estimate],
    unit: GlucoseUnit,
) -> Reading:
    result = await asyncio.to_thread(estimate, recording)  # The link needs the loop meanwhile.
    try:
        return Reading(result, recording, await show(device, result, unit))
    except LinkLostError:
        return Reading(result, recording, displayed=False)


async def _wait(device: Device, due: float) -> None:
    """Until the time has come or the button is pressed."""
    button = device.ability(Button)
    if button is None or due <= device.clock.elapsed():
        await device.clock.sleep_until(due)
        return
    sleeping = asyncio.ensure_future(device.clock.sleep_until(due))
    pressing = asyncio.ensure_future(button.wait_for_press())
    try:
        await asyncio.wait([sleeping, pressing], return_when=asyncio.FIRST_COMPLETED)
        if pressing.done() and pressing.exception():
            await sleeping  # Out of reach between measurements is normal; the next one reconnects.
    finally:
        for task in (sleeping, pressing):
            task.cancel()
            with suppress(asyncio.CancelledError, LinkLostError):
                await task
