"""What ten times the recordings cost `evaluate`, in time and in memory."""

import os
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.measure import peak_bytes
from glucopulse.emulators.study import write_study
from glucopulse.sdk.accuracy import evaluate_study
from glucopulse.sdk.accuracy.extraction import extract_study
from glucopulse.sdk.files import read_study
from glucopulse.sdk.methods import get_method

SECONDS = 20
RAW_BYTES = SECONDS * 100 * 4 * 8


def costs(folder: Path, people: int) -> dict[str, float]:
    """Processor seconds and peak megabytes for a study of 24 recordings a person."""
    os.environ["GLUCOPULSE_HOME"] = str(folder / "home")
    study = read_study(write_study(folder, people=people, days=2, per_day=12, seconds=SECONDS))
    method = get_method()
    extract = partial(extract_study, study, method)
    steps: dict[str, Callable[[], object]] = {
        "Features, s": extract,
        "Features again, from the cache, s": extract,
        "Fitting and scoring, s": partial(evaluate_study, study, "first-day", method),
    }
    found = {"Recordings": float(len(study.rows))}
    for name, step in steps.items():
        start = time.process_time()
        step()
        found[name] = time.process_time() - start
    found["Raw signals, MB"] = len(study.rows) * RAW_BYTES / 1e6
    found["Peak memory in extraction, MB"] = peak_bytes(partial(extract, cache=False)) / 1e6
    return found


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        # The first run pays for imports and compiling.
        _, small, large = (
            costs(Path(folder) / str(run), people) for run, people in enumerate((1, 1, 10))
        )
    print("| | Small | Large | Ratio |\n|---|---|---|---|")
    for name in small:
        print(
            f"| {name} | {small[name]:.3g} | {large[name]:.3g} | {large[name] / small[name]:.1f} |"
        )


if __name__ == "__main__":
    main()
