"""The measuring loop: record, answer on the display, and wait for the next turn."""

import asyncio
from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import aclosing, suppress
from dataclasses import dataclass

from glucopulse.sdk.devices.abilities import Button, Display
from glucopulse.sdk.devices.device import Device
from glucopulse.sdk.errors import LinkLostError
from glucopulse.sdk.values.estimate import Estimate
from glucopulse.sdk.values.recording import Recording
from glucopulse.sdk.values.units import GlucoseUnit

SHOW_FOR_S = 600.0
"""How long a value stays on a display. Glucose can move far in ten minutes."""


@dataclass(frozen=True)
class Reading:
    """An estimate, what it was made from, and whether the device acknowledged showing it.

    Attributes:
        estimate: The result, or the reason there is none.
        recording: The samples behind it.
        displayed: False if the device has no display, or the link was lost before it answered.
    """

    estimate: Estimate
    recording: Recording
    displayed: bool


async def show(device: Device, estimate: Estimate, unit: GlucoseUnit) -> bool:
    """Put an estimate on a device's display, where it stays for ten minutes.

    Args:
        device: An open device.
        estimate: What to show.
        unit: The unit in which to show numbers.

    Returns:
        False if the device has no display.

    Raises:
        DeviceError: The device refused, or a lost link could not be mended.

    Examples:
        >>> from glucopulse.firmware_bridge.companion import show
        >>> from glucopulse.sdk import Estimate, EstimateStatus, GlucoseUnit, open_blocking
        >>> with open_blocking("emu://meter?speed=0") as meter:
        ...     refusal = Estimate(EstimateStatus.EXPIRED)
        ...     meter.run(show(meter.device, refusal, GlucoseUnit.MG_DL))
        True
    """
    display = device.ability(Display)
    if display is not None:
        await device.call(lambda: display.show(estimate, unit, SHOW_FOR_S))
    return display is not None


async def answer(
    device: Device,
    recording: Recording,
    estimate: Callable[[Recording], Estimate],
    unit: GlucoseUnit,
) -> Reading:
    """Estimate and show. A link lost meanwhile costs only the showing."""
    result = await asyncio.to_thread(estimate, recording)  # The link needs the loop meanwhile.
    try:
        return Reading(result, recording, await show(device, result, unit))
    except LinkLostError:
        return Reading(result, recording, displayed=False)


async def recordings(
    device: Device,
    seconds: float,
    rest: Callable[[float], Awaitable[None]],
    on_absence: Callable[[LinkLostError], None] | None,
    record: Callable[[Device, float], Awaitable[Recording]] = Device.record,
) -> AsyncGenerator[Recording, None]:
    """One recording each turn, or a file's windows. `rest` is told when the last turn began."""
    if device.finite:
        async with aclosing(device.windows(seconds)) as windows:
            async for window in windows:
                yield window
        return
    while True:
        began = device.clock.elapsed()
        try:
            yield await record(device, seconds)
        except LinkLostError as error:
            if on_absence is None:
                raise
            on_absence(error)
        await next_turn(device, rest(began))


async def next_turn(device: Device, rest: Awaitable[None], *, must_stay: bool = False) -> None:
    """Wait until the rest is over or the device's button is pressed.

    With `must_stay`, a link that is lost meanwhile raises `LinkLostError` at once.
    """
    button = device.ability(Button)
    if button is None:
        return await rest
    resting, pressing = asyncio.ensure_future(rest), asyncio.ensure_future(button.wait_for_press())
    try:
        await asyncio.wait([resting, pressing], return_when=asyncio.FIRST_COMPLETED)
        if pressing.done() and (error := pressing.exception()):
            if must_stay:
                raise error
            await resting  # Out of reach between measurements is normal; the next one reconnects.
    finally:
        for task in (resting, pressing):
            task.cancel()
        for task in (pressing, resting):
            with suppress(asyncio.CancelledError, LinkLostError):
                await task
