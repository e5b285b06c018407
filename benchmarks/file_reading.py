"""Reading and writing CSV recordings, beside pandas, and glucose tables, at growing sizes.

The largest file takes 2 GB of disk and 3 GB of memory. `--quick` leaves it out. Linux only.
"""

import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
import pandas

from glucopulse.sdk import Recording
from glucopulse.sdk.files import read_recording, read_references, write_recording, write_table
from glucopulse.sdk.values.channels import recognise_channel

# The last is whether the values are whole numbers; the others have up to 17 digits.
_CASES = [
    ("1 min, 4 channels, 200 Hz", 1, 4, 200, True),
    ("15 min, 2 channels, 1000 Hz", 15, 2, 1000, True),
    ("150 min, 2 channels, 1000 Hz", 150, 2, 1000, True),
    ("150 min, 4 channels, 200 Hz, decimals", 150, 4, 200, False),
    ("1500 min, 2 channels, 1000 Hz", 1500, 2, 1000, True),
]
_PROGRAMS = (
    "from glucopulse.sdk.files import read_recording as read",
    "from pandas import read_csv as read",
)


def _once(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def _whole_process(program: str, path: Path) -> float:
    """The processor time of a new Python that imports a reader and reads the file."""
    before = sum(os.times()[2:4])
    subprocess.run([sys.executable, "-c", f"{program}; read({str(path)!r})"], check=True)
    return sum(os.times()[2:4]) - before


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


def _write(path: Path, minutes: int, width: int, rate_hz: int, whole: bool) -> float:
    values = np.random.default_rng(0).uniform(1000, 60_000, (minutes * 60 * rate_hz, width))
    channels = tuple(recognise_channel(f"ppg{number}") for number in range(width))
    recording = Recording(channels, np.round(values, out=values) if whole else values, rate_hz)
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
    print(
        "| Recording | File | Write | Read | Time / pandas | Whole process / pandas "
        "| Peak memory | Memory / pandas |\n|---|---|---|---|---|---|---|---|"
    )
    for name, minutes, width, rate_hz, whole in _CASES[: -1 if "--quick" in sys.argv else None]:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "recording.csv"
            write_s = _write(path, minutes, width, rate_hz, whole)
            size = path.stat().st_size
            readers = partial(read_recording, path), partial(pandas.read_csv, path, dtype=float)
            ours_s, peer_s = np.min([list(map(_once, readers)) for _ in range(3)], axis=0)
            ours_bytes, peer_bytes = (_peak_growth(reader) for reader in readers)
            ours_process_s, peer_process_s = (_whole_process(code, path) for code in _PROGRAMS)
        print(
            f"| {name} | {size / 1e6:.1f} MB | {write_s:.3g} s | {ours_s:.3g} s "
            f"| {ours_s / peer_s:.2f} | {ours_process_s / peer_process_s:.2f} "
            f"| {ours_bytes / 1e6:.0f} MB | {ours_bytes / peer_bytes:.2f} |",
            flush=True,
        )


def main() -> None:
    """Print a row for each size."""
    _print_recordings()
    print()
    _print_exports()


if __name__ == "__main__":
    main()
