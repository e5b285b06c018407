"""One run of `benchmarks.edge`: a model on the recordings beside it, reported as JSON."""

import json
import re
import sys
import time
import timeit
from pathlib import Path
from unittest import mock

import numpy as np

from glucopulse.sdk.files import read_recording, read_study
from glucopulse.sdk.methods import Example
from glucopulse.sdk.methods.model_file import ModelFile
from glucopulse.sdk.methods.networks import NetworkModel

_RUNTIMES = ("torch", "ai_edge_litert", "tflite_runtime")


def main(path: Path) -> None:
    """Memory is the whole process's peak, with imports, reading and preprocessing."""
    file = ModelFile.from_bytes(path.read_bytes(), path.name)
    assert isinstance(file.model, NetworkModel)
    (network,) = file.model.networks().values()
    examples = [
        Example(file.method.extract(read_recording(row.recording)))
        for row in read_study(path.with_name("study.csv")).rows
    ]
    with mock.patch.object(network, "run", wraps=network.run) as run:
        predictions = [file.model.predict([example]) for example in examples]
    inputs = [call.args[0] for call in run.call_args_list]
    answers = [p.glucose_mg_dl if p.probabilities is None else p.probabilities for p in predictions]
    input_s, recording_s = (
        min(timeit.repeat(work, timer=time.process_time, number=1, repeat=15))
        for work in (lambda: network.run(inputs[0][:1]), lambda: file.model.predict(examples[:1]))
    )
    (peak_kb,) = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    report = {
        "runtimes": [name.replace("_", "-") for name in _RUNTIMES if name in sys.modules],
        "outputs": np.concatenate([network.run(rows) for rows in inputs]).tolist(),
        "answers": np.array(answers).tolist(),
        "input_s": input_s,
        "recording_s": recording_s,
        "peak_bytes": 1024 * int(peak_kb),
    }
    print(json.dumps(report))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
