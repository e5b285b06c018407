"""A day of `monitor` without a pause, over a bad link: `python -m benchmarks.soak [HOURS]`."""

import asyncio
import gc
import sys
import tempfile
import time
from collections import Counter
from contextlib import aclosing
from functools import partial
from pathlib import Path

import psutil

from benchmarks.ledger import Ledger
from glucopulse.calibration import Calibration, Schedule, Store, collect
from glucopulse.emulators.person import DAY_S
from glucopulse.emulators.study import FIRST_MORNING
from glucopulse.firmware_bridge.companion import monitor
from glucopulse.sdk import Clock, open_device

_HOUR_S = 3600
_MEASUREMENT_S = 60
_WARM_UP_HOURS = 2
_MOST_GROWTH_MB = 5
_LINK = "drop=0.01&duplicate=0.01&corrupt=0.005&disconnect_every=397&buffer=10"
_OUTAGE_EVERY_S, _OUTAGE_S = 1777, 20


def _troubled_meter(hours: int) -> str:
    """Its outages outlast its buffer, and its sample counter wraps in the first hour."""
    starts = range(_OUTAGE_EVERY_S, hours * _HOUR_S, _OUTAGE_EVERY_S)
    outages = ",".join(f"out-of-range@{start}+{_OUTAGE_S}" for start in starts)
    return f"emu://meter?{_LINK}&first_index={2**32 - 100_000}&faults={outages}"


async def _calibrate(calibration: Calibration, clock: Clock) -> None:
    async with (
        open_device("emu://meter", clock=clock) as meter,
        open_device("emu://dexcom", clock=clock) as cgm,
    ):
        await collect(calibration, meter, cgm, Schedule(29, 1800, _MEASUREMENT_S))
    calibration.fit()
    await clock.sleep_until(DAY_S)


async def soak(hours: int, folder: Path) -> bool:
    """Print the memory by the hour and then the totals. True if both are as they should be."""
    clock = Clock(FIRST_MORNING, speed=0)
    calibration = Calibration("soak", Store(folder / "store.sqlite"))
    await _calibrate(calibration, clock)
    estimate = partial(calibration.estimate, allow_unverified=True)
    statuses, displayed, resident_mb = Counter[str](), 0, list[float]()
    print("| Hour | Resident, MB | Python objects | Tasks |\n|---|---|---|---|")
    async with open_device(_troubled_meter(hours), clock=clock) as meter:
        ledger = Ledger(meter)
        loop = monitor(meter, estimate, calibration.unit, seconds=_MEASUREMENT_S, every_s=0)
        async with aclosing(loop) as readings:
            async for reading in readings:
                ledger.check(reading.recording)
                statuses[reading.estimate.status.value] += 1
                displayed += reading.displayed
                if clock.elapsed() >= DAY_S + _HOUR_S * (len(resident_mb) + 1):
                    resident_mb.append(psutil.Process().memory_info().rss / 1e6)
                    gc.collect()
                    live = f"{len(gc.get_objects()):,} | {len(asyncio.all_tasks())}"
                    print(f"| {len(resident_mb)} | {resident_mb[-1]:.1f} | {live} |", flush=True)
                if len(resident_mb) == hours:
                    break
    settled = resident_mb[min(_WARM_UP_HOURS, hours) - 1 :]
    growth_mb, stored = max(settled) - settled[0], len(calibration.history())
    print(f"Samples: {dict(ledger.counts)}. Reconnects: {meter.reconnects}.")
    print(f"Estimates: {dict(statuses)}; {stored} stored, {displayed} displayed.")
    print(f"Growth after warm-up: {growth_mb:.1f} MB. Processor time: {time.process_time():.0f} s.")
    return ledger.sound and stored == statuses.total() and growth_mb < _MOST_GROWTH_MB


def main() -> None:
    """Exit with 1 if a sample is unaccounted for or memory grows."""
    with tempfile.TemporaryDirectory() as folder:
        passed = asyncio.run(soak(int(sys.argv[1]) if sys.argv[1:] else 24, Path(folder)))
    print("Passed." if passed else "Failed.", "Emulated: this tests the software only.")
    sys.exit(0 if passed else 1)


if __name__ == "__main__":
    main()
