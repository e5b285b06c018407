import dataclasses
import subprocess
import sys
from datetime import timedelta

import numpy as np
import pytest

from glucopulse.emulators.study import emulated_examples
from glucopulse.sdk.errors import InputError, UnusableSignalError
from glucopulse.sdk.files import read_recording
from glucopulse.sdk.methods import Example, get_method
from glucopulse.sdk.methods.model_file import ModelFile
from tests.sdk.methods.trials import (
    changed,
    emulated,
    error_ratio,
    estimates,
    evaluated,
    first_day_and_rest,
    reloaded,
)

METHOD = get_method("sff-wcim")


def days(**plan):
    # At four a day the measurements miss the meals, and even the true glucose is not verified.
    plan = {"sensor": "ecg-ppg", "days": 6, "per_day": 24, "later_per_day": 8, "seconds": 10} | plan
    return first_day_and_rest(emulated_examples(METHOD, **plan))


@pytest.fixture(scope="module")
def planted():
    train, test = days()
    return METHOD.fit(train), train, test


def test_it_learns_a_planted_effect_on_later_days(planted):
    assert evaluated(METHOD, *planted).beats_baselines
    assert error_ratio(METHOD, *planted) < 0.7


def test_it_does_not_beat_the_baselines_without_an_effect():
    train, test = days(effect=0, sensor="ecg")
    assert not evaluated(METHOD, METHOD.fit(train), train, test).beats_baselines


def test_a_saved_model_gives_the_same_estimates(planted):
    model, _, test = planted
    assert np.array_equal(estimates(reloaded(METHOD, model), test), estimates(model, test))


def test_opening_a_model_and_extracting_import_neither_torch_nor_scikit_learn(planted, tmp_path):
    (tmp_path / "model").write_bytes(ModelFile(METHOD, planted[0], {}).to_bytes())
    script = (
        "import sys, glucopulse.sdk.methods.sff_wcim.windows\n"
        "from glucopulse.sdk.methods.model_file import ModelFile\n"
        "ModelFile.from_bytes(open('model', 'rb').read(), 'model')\n"
        "print({'torch', 'sklearn'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert output.strip() == "set()"


def test_an_estimate_draws_on_the_past_alone(planted):
    model, _, test = planted
    familiar = [e for e, odd in zip(test, model.predict(test).unfamiliar, strict=True) if not odd]
    low, *_, high = sorted(familiar, key=lambda example: example.glucose_mg_dl)
    soon = dataclasses.replace(high, time=low.time + timedelta(seconds=40))
    alone = [estimates(model, changed([e], time=None))[0] for e in (low, high)]
    first, second = estimates(model, [low, soon])
    assert first == pytest.approx(alone[0], abs=1e-3)
    assert alone[0] < second < alone[1] - 1
    population = dataclasses.replace(model, population=True)
    assert estimates(population, changed([low, soon], subject="")) == pytest.approx(alone, abs=1e-3)


def test_glucose_far_outside_the_calibration_is_flagged(planted):
    model, _, test = planted
    mirrored = [e for e in days(effect=-2, days=1, per_day=9)[0] if e.glucose_mg_dl > 135]
    assert mirrored
    assert model.predict(mirrored).unfamiliar.all()
    assert model.predict(test).unfamiliar.mean() < 0.2


def test_a_population_model_is_where_the_network_starts(planted):
    population, train, test = planted
    brief = get_method(METHOD.name, epochs=1)
    personal = brief.fit(train[:8], start_from=population)
    before, after = (m.panel.shapes.features(test).ravel() for m in (population, personal))
    assert np.corrcoef(before, after)[0, 1] > 0.9


@pytest.mark.parametrize(
    ("sensor", "settings", "sources"),
    [
        ("ecg-ppg", {}, ["ECG", "PPG"]),
        ("ecg-ppg", {"signals": "ppg"}, ["PPG"]),
        ("ecg", {}, ["ECG"]),
        ("meter", {}, ["PPG at 940 nm"]),
        ("meter", {"ppg_channel": "660nm"}, ["PPG at 660 nm"]),
    ],
)
def test_it_uses_the_signals_that_are_there_or_asked_for(sensor, settings, sources):
    features = get_method(METHOD.name, **settings).extract(emulated(sensor))
    assert features["sources"].tolist() == sources
    assert features["statistics"].shape == (1, 80 * len(sources))


@pytest.mark.parametrize(("sensor", "rate_hz"), [("pulse", 50), ("pulse", 2000), ("ecg", 250)])
def test_features_barely_depend_on_the_rate(sensor, rate_hz):
    usual, other = (METHOD.extract(emulated(sensor, rate_hz=hz)) for hz in (None, rate_hz))
    assert other["statistics"][0, :3] == pytest.approx(usual["statistics"][0, :3], rel=0.1)
    assert np.abs(other["cycles"] - usual["cycles"]).mean() < 0.05


def test_an_ecg_at_50_hz_is_processed():
    assert np.isfinite(METHOD.extract(emulated("ecg", rate_hz=50))["statistics"]).all()


def test_an_upside_down_recording_gives_the_same_features():
    recording = emulated("ecg-ppg")
    flipped = dataclasses.replace(recording, values=-recording.values)
    usual = METHOD.extract(recording)["statistics"]
    assert METHOD.extract(flipped)["statistics"] == pytest.approx(usual, abs=1e-3)


def test_a_long_recording_gives_seven_windows():
    assert METHOD.extract(emulated("pulse", 1000, rate_hz=50))["statistics"].shape == (7, 80)


def test_the_papers_size_keeps_every_cycle():
    features = get_method(METHOD.name, size="paper").extract(emulated("ecg"))
    assert features["cycles"].shape == (1, 1, 20, 760)
    assert features["cycles"].argmax(axis=3) == pytest.approx(0.36 * 760, abs=4)


def test_it_processes_a_real_biopac_recording(real_data):
    features = METHOD.extract(read_recording(real_data / "biopac" / "ecg-ppg.acq"))
    assert features["statistics"].shape == (1, 160)
    assert np.isfinite(features["statistics"]).all()
    assert features["cycles"][0, 0, 0].argmax() == pytest.approx(0.36 * 96, abs=1)


def test_bad_input_is_refused(planted):
    model, train, _ = planted
    ecg_only = Example(METHOD.extract(emulated("ecg", 10)), glucose_mg_dl=100.0)
    with pytest.raises(InputError, match="works from ECG and PPG, but a recording gives ECG"):
        model.predict([ecg_only])
    with pytest.raises(InputError, match="one kind of sensor"):
        METHOD.fit([*train, ecg_only])
    with pytest.raises(InputError, match="set to use PPG"):
        get_method(METHOD.name, signals="both").extract(emulated("ecg", 10))
    with pytest.raises(UnusableSignalError):
        METHOD.extract(emulated("ecg", 2))
    with pytest.raises(InputError, match="one of small, medium, paper"):
        get_method(METHOD.name, size="huge")


@pytest.mark.filterwarnings("error")
def test_four_equal_references_give_that_value(planted):
    _, train, test = planted
    model = get_method(METHOD.name, epochs=1).fit(changed(train[:4], glucose_mg_dl=100.0))
    assert estimates(model, test) == pytest.approx(100)
