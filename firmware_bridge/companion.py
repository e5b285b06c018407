"""The companion loop: measure, estimate on the host, and send the result back to the display."""

from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing

from glucopulse.sdk import Device, Estimate, GlucoseUnit, LinkLostError, Recording
from glucopulse.sdk.devices.measuring import Reading, answer, recordings, show

__all__ = ["Reading", "measure", "monitor", "show"]


async def measure(
    device: Device, estimate: Callable[[Recording], Estimate], unit: GlucoseUnit, seconds: float
) -> Reading:
    """One measurement, from finger to display."""
    return await answer(device, await device.record(seconds), estimate, unit)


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
    turns = recordings(device, seconds, lambda s: device.clock.sleep_until(s + every_s), on_absence)
    async with aclosing(turns):
        async for recording in turns:
            yield await answer(device, recording, estimate, unit)
