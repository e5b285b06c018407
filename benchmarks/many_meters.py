"""Twenty emulated meters at real speed in one process, both ends of every link included."""

import asyncio
import sys
import time
from contextlib import AsyncExitStack

from benchmarks.ledger import Ledger
from glucopulse.sdk import Device, Event, Recording, Samples, open_device

_METERS = 20
_SECONDS = 120


async def _record(meter: Device, delays_s: list[float]) -> Recording:
    began = meter.clock.elapsed()

    def note_delay(event: Event) -> None:
        if isinstance(event, Samples):
            measured_s = (event.index + len(event.values)) / event.rate_hz
            delays_s.append(meter.clock.elapsed() - began - measured_s)

    return await meter.record(_SECONDS, note_delay)


async def _run() -> bool:
    async with AsyncExitStack() as stack:
        meters = [
            await stack.enter_async_context(open_device(f"emu://meter?seed={n}&serial=EMU-{n}"))
            for n in range(_METERS)
        ]
        ledgers, delays_s = [Ledger(meter) for meter in meters], list[float]()
        wall_s, busy_s = time.monotonic(), time.process_time()
        recordings = await asyncio.gather(*(_record(meter, delays_s) for meter in meters))
        wall_s, busy_s = time.monotonic() - wall_s, time.process_time() - busy_s
    for ledger, recording in zip(ledgers, recordings, strict=True):
        ledger.check(recording)
    total = {
        name: sum(ledger.counts[name] for ledger in ledgers)
        for name in ("delivered", "in_gaps", "wrong", "misplaced")
    }
    reconnects = sum(meter.reconnects for meter in meters)
    rate_faults = sum(recording.rate_fault is not None for recording in recordings)
    delays_s.sort()
    print(f"{_METERS} meters, {_SECONDS} s of signal each, in {wall_s:.1f} s. Samples: {total}.")
    print(f"Reconnects: {reconnects}. Rates flagged as wrong: {rate_faults}.")
    print(f"Delay: median {delays_s[len(delays_s) // 2]:.2f} s, longest {delays_s[-1]:.2f} s.")
    print(f"Processor: {100 * busy_s / wall_s:.0f}% of one core.")
    return all(ledger.sound for ledger in ledgers) and not (total["in_gaps"] or rate_faults)


def main() -> None:
    """Exit with 1 if a sample is lost or wrong."""
    passed = asyncio.run(_run())
    print("Passed." if passed else "Failed.", "Emulated: this tests the software only.")
    sys.exit(0 if passed else 1)


if __name__ == "__main__":
    main()
