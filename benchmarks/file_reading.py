"""Reading and writing CSV recordings, beside pandas, and glucose tables, at growing sizes.

The largest file takes 2 GB of disk and 3 GB of memory. `--quick` leaves it out. Linux only.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
import pandas

from benchmarks.measure import best_seconds
from glucopulse.sdk import Recording
from glucopulse.sdk.files import read_recording, read_references, write_recording, write_table
from glucopulse.sdk.values.channels import recognise_channel

_CASES = [
    ("1 min, 4 channels, 200 Hz", 1, 4, 200),
    ("15 min, 2 channels, 1000 Hz", 15, 2, 1000),
    ("150 min, 2 channels, 1000 Hz", 150, 2, 1000),
    ("1500 min, 2 channels, 1000 Hz", 1500, 2, 1000),
]
_SMALL_BYTES = 2**22


def _once(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def _peak_growth(work: Callable[[], object]) -> int:
    """Resident memory, in a forked process: tracing would slow the parsers and miss pandas'."""

    def measure(send: Connection) -> None:
        before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        work()
        send.send(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)

    receive, send = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(target=measure, args=(send,))
    process.start()
    kibibytes: int = receive.recv()
    process.join()
    return max(kibibytes, 1) * 1024


def _write(path: Path, minutes: int, width: int, rate_hz: int) -> float:
    values = np.random.default_rng(0).uniform(1000, 60_000, (minutes * 60 * rate_hz, width))
    channels = tuple(recognise_channel(f"ppg{number}") for number in range(width))
    recording = Recording(channels, np.round(values, out=values), rate_hz)
    return _once(partial(write_recording, recording, path))


def _print_exports() -> None:
    print("| Typed table, a reading every 5 min | Read | Peak memory |\n|---|---|---|")
    for days in (90, 900):
        times = np.datetime64("2022-01-01T00:00") + np.arange(days * 288) * np.timedelta64(5, "m")
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "export.csv"
            write_table(path, ["time", "glucose_mg_dl"], ([moment, 100] for moment in times))
            reader = partial(read_references, path, tz="Europe/Berlin")
            peak_bytes = _peak_growth(reader)
            print(f"| {days} days | {_once(reader):.3g} s | {peak_bytes / 1e6:.0f} MB |")


def _print_recordings() -> None:
    print("| Recording | File | Write | Read | Time / pandas | Peak memory | Memory / pandas |")
    print("|---|---|---|---|---|---|---|")
    for name, *shape in _CASES[: -1 if "--quick" in sys.argv else None]:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "recording.csv"
            write_s = _write(path, *shape)
            size = path.stat().st_size
            readers = partial(read_recording, path), partial(pandas.read_csv, path, dtype=float)
            ours_s, peer_s = map(best_seconds if size < _SMALL_BYTES else _once, readers)
            ours_bytes, peer_bytes = (_peak_growth(reader) for reader in readers)
        print(
            f"| {name} | {size / 1e6:.1f} MB | {write_s:.3g} s | {ours_s:.3g} s "
            f"| {ours_s / peer_s:.2f} | {ours_bytes / 1e6:.0f} MB "
            f"| {ours_bytes / peer_bytes:.2f} |",
            flush=True,
        )


def main() -> None:
    """Print a row for each size."""
    _print_recordings()
    print()
    _print_exports()


if __name__ == "__main__":
    main()
