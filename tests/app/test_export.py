"""Conversion is slow, so each kind of network is converted once."""

import json
import subprocess
import sys
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np
import pytest
from ai_edge_litert.interpreter import Interpreter

from glucopulse.emulators.study import emulated_examples, write_study
from glucopulse.sdk.errors import GlucopulseError, InputError
from glucopulse.sdk.methods import Example, get_method
from glucopulse.sdk.methods.model_file import ModelFile
from glucopulse.sdk.methods.networks import (
    Network,
    NetworkModel,
    Schedule,
    export,
    train_network,
)
from glucopulse.sdk.values.arrays import nest, unnest

pytestmark = pytest.mark.skipif(
    find_spec("litert_torch") is None, reason="the TFLite converter does not install here"
)
PLAN = {"days": 1, "per_day": 8, "seconds": 10}
WITHOUT = """
import sys

class Absent:
    def find_spec(self, name, path=None, target=None):
        if name.partition(".")[0] in sys.argv[1].split():
            raise ModuleNotFoundError(f"No module named {name!r}")

sys.meta_path.insert(0, Absent())
from glucopulse.app.main import run
sys.exit(run(sys.argv[2:]))
"""


def run_without(packages, *arguments):
    command = [sys.executable, "-c", WITHOUT, packages, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


def model_file(name, sensor, path, **settings):
    method = get_method(name, **settings)
    examples = emulated_examples(method, sensor=sensor, **PLAN)
    if name == "cnn-lstm":  # The LSTM is unrolled, so shorter beats convert far sooner.
        for example in examples:
            example.features["beats"] = example.features["beats"][:, ::8]
    file = ModelFile(method, method.fit(examples), {})
    path.write_bytes(file.to_bytes())
    return file, examples


@pytest.fixture
def converts_once(monkeypatch):
    """Later conversions in a test get the first one's flatbuffer."""
    convert, kept = export._convert, []

    def remembered(networks):
        kept.append(kept[0] if kept else convert(networks))
        return kept[0]

    monkeypatch.setattr(export, "_convert", remembered)


def test_train_export_and_estimate_with_no_torch(cli, tmp_path):
    study = write_study(tmp_path / "study", sensor="pulse", **PLAN)
    model, lite = tmp_path / "dcc.model", tmp_path / "dcc.tflite"
    assert (
        cli("train", study, "--method", "dcc-net", "--set", "epochs=1", "--out", model).status == 0
    )

    # In a process of its own, where the converter's native output would show.
    done = run_without("", "export", model, "--out", lite, "--json")
    report = json.loads(done.stdout)
    assert done.stderr.splitlines() == ["Converting. This takes about half a minute."]
    assert report["max_difference"] <= 1e-4
    assert report["bytes"] == lite.stat().st_size

    bare, network = (
        Interpreter(str(lite)),
        ModelFile.from_bytes(model.read_bytes(), "").model.network,
    )
    window = np.random.default_rng(0).normal(size=(1, 1000)).astype(np.float32)
    bare.allocate_tensors()
    bare.set_tensor(bare.get_input_details()[0]["index"], window)
    bare.invoke()
    scores = bare.get_tensor(bare.get_output_details()[0]["index"])
    assert scores == pytest.approx(network.run(window), abs=1e-4)

    estimate = ["estimate", *sorted(study.parent.glob("v*.csv")), "--allow-unverified", "--json"]
    small_host = run_without("torch", *estimate, "--profile", lite)
    assert json.loads(small_host.stdout) == cli(*estimate, "--profile", model).json
    assert (small_host.returncode, small_host.stderr) == (0, "")

    for packages, file, remedy in (
        ("torch", model, "glucopulse export"),
        ("ai_edge_litert", lite, "[edge]"),
    ):
        refused = run_without(packages, *estimate, "--profile", file)
        assert refused.returncode == 2
        assert remedy in json.loads(refused.stdout)["error"]["message"]

    assert "already exported" in cli("export", lite, "--out", tmp_path / "again.tflite").err
    content = bytearray(lite.read_bytes())
    content[len(content) // 2] ^= 1
    for damaged in (content, lite.read_bytes()[:-100]):
        with pytest.raises(InputError, match="cut short or damaged"):
            ModelFile.from_bytes(bytes(damaged), "dcc.tflite")


@pytest.mark.parametrize(("name", "sensor"), [("cnn-lstm", "ecg"), ("sff-wcim", "ecg-ppg")])
def test_float_and_quantized_models_follow_torch(name, sensor, cli, tmp_path, converts_once):
    source, examples = model_file(name, sensor, tmp_path / "model", epochs=2)
    expected, sizes = source.model.predict(examples), []
    for options, tolerance in (([], 1e-4), (["--quantize"], 0.05)):
        out = tmp_path / "out.tflite"
        assert cli("export", tmp_path / "model", "--out", out, *options).status == 0
        read = ModelFile.from_bytes(out.read_bytes(), "out")
        assert read.to_bytes() == out.read_bytes()
        got = read.model.predict(examples)
        if source.method.classifies:
            assert got.probabilities == pytest.approx(expected.probabilities, abs=tolerance)
        else:
            assert got.glucose_mg_dl == pytest.approx(expected.glucose_mg_dl, rel=tolerance)
        sizes.append(out.stat().st_size)
    assert sizes[1] < 0.9 * sizes[0]


@dataclass
class Pair(NetworkModel):
    """Two networks with different inputs. It serves as its own method."""

    parts: dict

    def networks(self):
        return self.parts

    def state(self):
        return nest("a", self.parts["a"].state()) | nest("in/b", self.parts["in/b"].state())

    def restore(self, state):
        return Pair({name: Network.restore(unnest(name, state), None) for name in self.parts})

    def predict(self, examples):
        raise NotImplementedError


def pair(seed):
    from torch import nn

    def network(width):
        return train_network(
            lambda: nn.Linear(width, 2),
            [Example({})] * width,
            np.eye(width)[:, None],
            90 + 20 * np.arange(width),
            schedule=Schedule(epochs=1),
            seed=seed,
        )

    model = Pair({"a": network(3), "in/b": network(5)})
    return ModelFile(model, model, {})


def test_each_network_is_a_signature_and_a_wrong_conversion_is_refused(converts_once):
    source = pair(seed=0)
    exported = export.export_model(source).model_file.model
    for name, width in (("a", 3), ("in/b", 5)):
        rows = np.random.default_rng(0).normal(size=(4, width))
        assert exported.parts[name].run(rows) == pytest.approx(source.model.parts[name].run(rows))
    with pytest.raises(GlucopulseError, match="differs from torch"):
        export.export_model(pair(seed=1))


def test_what_cannot_be_exported_is_refused_before_converting(cli, tmp_path):
    model, out = tmp_path / "trees.model", tmp_path / "out.tflite"
    model_file("aot-vmd-fuzzy", "meter", model)
    (tmp_path / "text").write_text("hello")
    for source, target, message in (
        (model, out, "has no neural network"),
        (model, model, "is the input itself"),
        (model, tmp_path / "absent" / "out.tflite", "folder that exists"),
        (tmp_path / "text", out, "not a glucopulse model file"),
        ("nobody", out, "neither a model file nor a calibrated profile"),
    ):
        result = cli("export", source, "--out", target, "--json")
        assert result.status == 2
        assert message in result.json["error"]["message"]
    assert not out.exists()
