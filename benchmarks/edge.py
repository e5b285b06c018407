"""Exported networks beside torch: difference, size, latency and memory. Needs Linux and pip.

tflite-runtime 2.14 needs NumPy 1, so it gets a fresh base install with no torch in a temporary
folder. The models are trained on emulated recordings.
"""

import json
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path
from typing import Any

import numpy as np

from glucopulse.app.output import EMULATED, print_table
from glucopulse.emulators.study import emulated_examples, write_study
from glucopulse.sdk.methods import get_method
from glucopulse.sdk.methods.model_file import ModelFile
from glucopulse.sdk.methods.networks.export import FLOAT_TOLERANCE, export_model

_ROOT = Path(__file__).parent.parent
_SENSORS = {"dcc-net": "pulse", "cnn-lstm": "ecg", "sff-wcim": "ecg-ppg"}
_COLUMNS = [
    "Runtime", "Weights", "File, MB", "Difference", "Change in result", "Input, ms",
    "Recording, ms", "Memory, MB",
]  # fmt: skip


def numpy_1_python(folder: Path) -> Path:
    """A new environment with glucopulse, NumPy 1 and tflite-runtime."""
    source = folder / "source"
    shutil.copytree(_ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info"))
    venv.create(folder / "venv", with_pip=True)
    python = folder / "venv" / "bin" / "python"
    # In two steps, because bioread asks for NumPy 2 and pip would refuse both at once.
    for packages in ([str(source)], ["numpy<2", "tflite-runtime==2.14.0"]):
        install = ["-m", "pip", "install", "-q", "--no-compile", "--no-warn-conflicts"]
        subprocess.run([python, *install, *packages], check=True)
    return python


def measure(python: Path | str, model: Path) -> dict[str, Any]:
    """What `edge_process.py` reports from a process of its own."""
    script = Path(__file__).with_name("edge_process.py")
    done = subprocess.run([python, "-P", script, model], capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    return dict(json.loads(done.stdout))


def compare(name: str, folder: Path, old_python: Path) -> bool:
    """Print one method's table, and say whether its float model is within the tolerance."""
    method, sensor = get_method(name), _SENSORS[name]
    source = ModelFile(method, method.fit(emulated_examples(method, sensor=sensor, days=2)), {})
    write_study(folder, sensor=sensor, days=1, per_day=20)
    (folder / "torch").write_bytes(source.to_bytes())
    for weights, quantize in {"float": False, "8-bit": True}.items():
        exported = export_model(source, quantize=quantize)
        (folder / weights).write_bytes(exported.model_file.to_bytes())
    (scale,) = (array for key, array in source.model.state().items() if "weights/scale" in key)

    runs = [("torch", sys.executable, "torch")] + [
        (runtime, str(python), weights)
        for runtime, python in {
            "ai-edge-litert": sys.executable,
            "tflite-runtime": old_python,
        }.items()
        for weights in ("float", "8-bit")
    ]
    results = [measure(python, folder / file) for _, python, file in runs]
    rows, within = [], True
    for (runtime, _, file), result in zip(runs, results, strict=True):
        assert result["runtimes"] == [runtime], result["runtimes"]
        difference = np.abs(np.subtract(result["outputs"], results[0]["outputs"]) / scale).max()
        change = np.abs(np.subtract(result["answers"], results[0]["answers"])).max()
        within &= file != "float" or difference <= FLOAT_TOLERANCE
        rows.append([
            runtime,
            "float" if file == "torch" else file,
            f"{(folder / file).stat().st_size / 1e6:.2f}",
            f"{difference:.1e}",
            f"{change:.1e}" + ("" if method.classifies else " mg/dL"),
            f"{1e3 * result['input_s']:.2f}",
            f"{1e3 * result['recording_s']:.0f}",
            f"{result['peak_bytes'] / 1e6:.0f}",
        ])  # fmt: skip
    print_table(_COLUMNS, rows, name)
    return within


def main() -> None:
    """Exit with status 1 if a float model is further from torch than the tolerance."""
    print(EMULATED)
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        old_python = numpy_1_python(folder)
        within = [compare(name, folder / name, old_python) for name in _SENSORS]
    sys.exit(not all(within))


if __name__ == "__main__":
    main()
