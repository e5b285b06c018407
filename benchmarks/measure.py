"""What every benchmark needs: the real data, timing and peak memory."""

import os
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path


def real_data() -> Path:
    """The folder of public data sets."""
    default = Path(__file__).parent.parent.parent / "shared" / "data"
    folder = Path(os.environ.get("GLUCOPULSE_DATA", default))
    if not folder.is_dir():
        raise SystemExit("The public data sets are absent. Set GLUCOPULSE_DATA to their folder.")
    return folder


def best_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The least processor time of several runs, after one to warm up."""
    work()
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def peak_bytes(work: Callable[[], object]) -> int:
    """The most memory that Python and numpy allocate at once during a run."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
