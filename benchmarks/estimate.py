"""An estimate from 60 s of four real channels: warm beside NeuroKit2, and as a whole command."""

import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import neurokit2

from benchmarks.measure import best_seconds, real_data
from glucopulse.app.output import print_table
from glucopulse.emulators.study import emulated_examples
from glucopulse.sdk import Recording
from glucopulse.sdk.files import read_recording
from glucopulse.sdk.methods.base import Example, get_method

_RECORDINGS = ("1", "5", "137", "171", "241")
_ROUNDS = 3
_PROGRAM = (sys.executable, "-m", "glucopulse.app")
_IMPORTS = (sys.executable, "-c", "import numpy, scipy.signal, numba")


def warm() -> None:
    """Quality, denoising, features and prediction, without reading the file."""
    method = get_method("aot-vmd-fuzzy")
    # Only the model's size matters here, so it is fitted on an emulated day.
    model = method.fit(emulated_examples(method, days=1, per_day=48, seconds=20))

    def race(recording: Recording) -> tuple[float, float]:
        def ours() -> object:
            return model.predict([Example(method.extract(recording))])

        def peer() -> object:
            return [neurokit2.ppg_process(x, sampling_rate=200) for x in recording.values.T]

        # Taking turns gives both the same share of a busy machine's quiet moments.
        rounds = [(best_seconds(ours), best_seconds(peer, 1)) for _ in range(_ROUNDS)]
        return min(pair[0] for pair in rounds), min(pair[1] for pair in rounds)

    rows = []
    for name in _RECORDINGS:
        our_s, peer_s = race(read_recording(real_data() / "hb-ppg" / f"{name}.csv", rate_hz=200))
        rows.append((name, f"{1e3 * our_s:.1f}", f"{1e3 * peer_s:.0f}", f"{peer_s / our_s:.1f}"))
    print_table(("Hb-PPG recording", "Estimate, ms", "ppg_process, ms", "Times faster"), rows)


def whole_command() -> None:
    """From start to exit, with a stored profile that answers."""
    with tempfile.TemporaryDirectory() as folder:

        def seconds(*command: str) -> tuple[float, float]:
            before, start = os.times(), time.perf_counter()
            variables = os.environ | {"GLUCOPULSE_HOME": folder}
            subprocess.run(command, cwd=folder, env=variables, check=True, capture_output=True)
            return time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4])

        seconds(*_PROGRAM, "emulate", "study", "day", "days=1", "per_day=27", "seconds=60")
        seconds(*_PROGRAM, "calibrate", "day/study.csv", "--profile", "day")
        file = str(max(Path(folder, "day").glob("*-*.csv")))
        commands = {
            "The three imports": _IMPORTS,
            "estimate": (*_PROGRAM, "estimate", file, "--profile", "day", "--allow-unverified"),
        }
        best = dict.fromkeys(commands, (math.inf, math.inf))
        for _ in range(2 * _ROUNDS):
            for name, command in commands.items():
                wall, processor = seconds(*command)
                best[name] = min(best[name][0], wall), min(best[name][1], processor)
    (peer_wall, peer_processor), _ = best.values()
    rows = [
        (name, *(f"{x:.2f}" for x in (wall, wall / peer_wall, used, used / peer_processor)))
        for name, (wall, used) in best.items()
    ]
    print_table(("Process", "Seconds", "Ratio", "Processor seconds", "Ratio"), rows)


if __name__ == "__main__":
    warm()
    whole_command()
