"""Calibrate on day 1, then show a value on the meter on day 2. Both devices are emulated."""

import asyncio

from glucopulse.calibration import Calibration, Schedule, collect
from glucopulse.firmware_bridge.companion import measure
from glucopulse.sdk import open_device


async def main() -> None:
    me = Calibration("example")
    me.begin()
    async with (
        open_device("emu://meter?speed=0&start=2026-03-01T07:00Z") as meter,
        open_device("emu://dexcom", clock=meter.clock) as cgm,
    ):
        await collect(me, meter, cgm, Schedule(measurements=29, every_s=1800, seconds=20))
        print("Verified:", me.fit().verified)
        await meter.clock.sleep(12 * 3600)
        await measure(meter, me.estimate, me.unit, seconds=20)
        print("Emulated screen:", meter.emulator.display.text)  # type: ignore[union-attr]


asyncio.run(main())
