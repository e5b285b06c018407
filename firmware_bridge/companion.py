"""The companion loop: measure, estimate on the host, and send the result back to the display."""

from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing

from glucopulse.sdk import Device, Estimate, GlucoseUnit, LinkLostError, Recording
from glucopulse.sdk.devices.measuring import Reading, answer, recordings, show

__all__ = ["Reading", "measure", "monitor", "show"]


async def measure(
    device: Device, estimate: Callable[[Recording], Estimate], unit: GlucoseUnit, seconds: float
) -> Reading:
    """Take one measurement, from finger to display.

    Args:
        device: An open pulse sensor.
        estimate: Turns a recording into an estimate, as `Calibration.estimate` does.
        unit: The unit in which the display shows numbers.
        seconds: How long to record.

    Raises:
        DeviceError: The device failed. A link lost after the recording costs only the showing.

    Examples:
        >>> from glucopulse.calibration import Calibration
        >>> from glucopulse.firmware_bridge.companion import measure
        >>> from glucopulse.sdk import open_blocking
        >>> me = Calibration("newcomer")
        >>> with open_blocking("emu://meter?speed=0") as meter:
        ...     reading = meter.run(measure(meter.device, me.estimate, me.unit, seconds=10))
        >>> print(reading.estimate.status, reading.displayed)
        not-calibrated True
    """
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
    """Measure at intervals and at each press of the device's button, and show each result.

    A replayed file is cut into windows, back to back, and then the loop ends.

    Args:
        device: An open pulse sensor.
        estimate: Turns a recording into an estimate, as `Calibration.estimate` does.
        unit: The unit in which the display shows numbers.
        seconds: The length of each measurement.
        every_s: Seconds from the start of one to the start of the next.
        on_absence: Told whenever the device is out of reach, which then does not end the loop.

    Raises:
        DeviceError: The device failed, or stayed out of reach and there is no `on_absence`.

    Examples:
        >>> import asyncio
        >>> from glucopulse.calibration import Calibration
        >>> from glucopulse.firmware_bridge.companion import monitor
        >>> from glucopulse.sdk import open_device
        >>> async def follow(me):
        ...     async with open_device("pulse.csv") as replay:
        ...         async for reading in monitor(replay, me.estimate, me.unit, seconds=10):
        ...             print(reading.estimate.status)
        >>> asyncio.run(follow(Calibration("newcomer")))
        not-calibrated
        not-calibrated
    """
    turns = recordings(device, seconds, lambda s: device.clock.sleep_until(s + every_s), on_absence)
    async with aclosing(turns):
        async for recording in turns:
            yield await answer(device, recording, estimate, unit)
