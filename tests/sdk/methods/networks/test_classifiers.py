import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.stats import binomtest

from glucopulse.emulators.person import VirtualPerson
from glucopulse.emulators.sensors import SENSORS
from glucopulse.emulators.study import FIRST_MORNING, emulated_examples
from glucopulse.sdk.errors import InputError, UnusableSignalError
from glucopulse.sdk.files import read_recording, read_study
from glucopulse.sdk.methods import Example, GlucoseClass, get_method
from glucopulse.sdk.methods.folds import truths
from glucopulse.sdk.values.units import GlucoseUnit, checked_mg_dl

SENSOR_OF = {"dcc-net": "pulse", "cnn-lstm": "ecg"}
EPOCHS = {"dcc-net": 8, "cnn-lstm": 20}
both = pytest.mark.parametrize("name", SENSOR_OF)


def recording(sensor, seconds=12, rate_hz=None):
    worn = replace(SENSORS[sensor], rate_hz=rate_hz or SENSORS[sensor].rate_hz)
    return worn.recording(VirtualPerson(), 3600, seconds, FIRST_MORNING)


@cache
def study(name, **plan):
    """Three days to train on and six to test on."""
    plan |= {"sensor": SENSOR_OF[name], "days": 9, "per_day": 24, "seconds": 8}
    examples = emulated_examples(get_method(name), **plan)
    later = [(example.time - FIRST_MORNING).days >= 3 for example in examples]
    return examples[: later.index(True)], examples[later.index(True) :]


@cache
def fitted(name, **plan):
    return get_method(name, epochs=EPOCHS[name]).fit(study(name, **plan)[0])


def answers(model, examples):
    chosen = model.predict([example.blinded() for example in examples]).probabilities.argmax(axis=1)
    return np.array([model.classes[number].label for number in chosen])


def p_value_of_lead(name, **plan):
    """The p-value of its hits, against the constant answer that is best in hindsight."""
    test = study(name, **plan)[1]
    right = truths(get_method(name), test)
    commonest = np.unique(right, return_counts=True)[1].max() / len(test)
    hits = np.sum(answers(fitted(name, **plan), test) == right)
    return binomtest(hits, len(test), commonest, alternative="greater").pvalue


@both
def test_learns_a_planted_effect_on_held_out_days(name):
    assert p_value_of_lead(name) < 0.01


@both
def test_gains_nothing_without_an_effect(name):
    assert p_value_of_lead(name, effect=0) > 0.1


@both
def test_a_restored_model_answers_the_same_and_alone_as_in_company(name):
    model, test = fitted(name), study(name)[1][:4]
    restored = model.method.restore(model.state())
    together = model.predict(test).probabilities
    assert restored.classes == model.classes == model.method.paper_classes
    assert np.array_equal(restored.predict(test[2:3]).probabilities[0], together[2])
    assert together.sum(axis=1) == pytest.approx(1)


@both
def test_a_waveform_unlike_the_training_is_marked(name):
    model, source = fitted(name), recording(SENSOR_OF[name], seconds=20)
    racing = Example(model.method.extract(replace(source, rate_hz=1.8 * source.rate_hz)))
    assert model.predict([racing]).unfamiliar.all()
    assert model.predict(study(name)[1][::4]).unfamiliar.mean() < 0.15


def test_one_odd_recording_in_training_does_not_make_its_like_familiar():
    method, train = get_method("dcc-net", epochs=1, width=2), study("dcc-net")[0]
    odd = replace(train[0], features=train[0].features | {"shape": -train[0].features["shape"]})
    assert method.fit([odd, *train[1:24]]).predict([odd]).unfamiliar.all()


def test_a_population_model_is_a_better_start_than_none():
    method, (few, test) = get_method("dcc-net", epochs=1, learning_rate=1e-5), study("dcc-net")
    tuned, fresh = (method.fit(few[:10], start_from=start) for start in (fitted("dcc-net"), None))
    hits = [answers(model, test[:48]) == truths(method, test[:48]) for model in (tuned, fresh)]
    assert hits[0].mean() > hits[1].mean() + 0.15


@pytest.mark.parametrize(
    ("name", "mmol_l", "label"),
    [
        ("dcc-net", 2.5, "normal-or-low"),
        ("dcc-net", 6.0, "normal-or-low"),
        ("dcc-net", 6.1, "raised"),
        ("dcc-net", 6.9, "raised"),
        ("dcc-net", 7.0, "high"),
        ("cnn-lstm", 5.6, "level 0"),
        ("cnn-lstm", 5.61, "level 1"),
        ("cnn-lstm", 7.8, "level 4"),
        ("cnn-lstm", 14.9, "level 8"),
        ("cnn-lstm", 15.0, "level 9"),
    ],
)
def test_class_edges_are_the_papers(name, mmol_l, label):
    method, glucose = get_method(name), checked_mg_dl(mmol_l, GlucoseUnit.MMOL_L)
    assert method.label_of(Example({}, glucose_mg_dl=glucose)) == label
    (found,) = (c for c in method.paper_classes if c.label == label)
    assert (found.low_mg_dl or 0) <= glucose < (found.high_mg_dl or 1000)


def test_a_studys_own_classes_come_before_glucose_and_have_no_edges():
    method = get_method("dcc-net", epochs=1, width=2)
    examples = [replace(e, label="ba"[i % 2]) for i, e in enumerate(study("dcc-net")[0][:6])]
    model = method.restore(method.fit(examples).state())
    assert model.classes == (GlucoseClass("a"), GlucoseClass("b"))
    with pytest.raises(InputError, match="population model has no class 'a'"):
        method.fit(examples, start_from=fitted("dcc-net"))
    with pytest.raises(InputError, match="Fill in the class column"):
        method.fit([*examples, study("dcc-net")[0][7]])


@both
def test_a_single_class_is_refused(name):
    with pytest.raises(InputError, match="at least two classes"):
        get_method(name).fit([replace(e, glucose_mg_dl=90) for e in study(name)[0]])


@pytest.mark.parametrize(
    "setting", [{"epochs": 0}, {"width": 10**6}, {"encoders": "none"}, {"learning_rate": -1}]
)
def test_a_setting_out_of_range_is_refused(setting):
    with pytest.raises(InputError, match=f"setting {next(iter(setting))}"):
        get_method("dcc-net", **setting)


def test_dcc_net_has_the_papers_size_and_each_ablation_is_smaller():
    def megabytes(method):
        return sum(4 * weights.numel() for weights in method.layers(3).parameters()) / 2**20

    method = get_method("dcc-net")
    sizes = [megabytes(variant) for variant in method.ablations().values()]
    assert megabytes(method) == pytest.approx(1.03, abs=0.04)
    assert sizes == pytest.approx([0.98, 0.23, 1.03], abs=0.04)
    assert max(sizes) < megabytes(method)


def test_the_causal_encoder_never_sees_the_future():
    import torch

    from glucopulse.sdk.methods.dcc_net.layers import causal_encoder

    encoder, wave = causal_encoder(8).eval(), torch.sin(torch.arange(1000.0))[None, None]
    changed = torch.cat([wave[..., :513], 50 + wave[..., 513:]], dim=2)
    differs = (encoder(wave) != encoder(changed)).any(dim=1)[0]
    assert differs.tolist() == [64 * step > 512 for step in range(16)]


@pytest.mark.parametrize(
    ("name", "rate_hz"), [("dcc-net", 25), ("dcc-net", 2175), ("cnn-lstm", 250), ("cnn-lstm", 2000)]
)
def test_rate_gain_and_polarity_do_not_change_the_input(name, rate_hz):
    method, other = get_method(name), recording(SENSOR_OF[name], rate_hz=rate_hz)
    usual = method.extract(recording(SENSOR_OF[name]))
    changed = method.extract(replace(other, values=5 - 1e-3 * other.values))
    assert changed["shape"] == pytest.approx(usual["shape"], abs=0.15)
    rows = [method.rows(Example(features), 1000)[3] for features in (usual, changed)]
    assert np.corrcoef(rows)[0, 1] > 0.98
    assert np.ptp(rows[1]) == pytest.approx(np.ptp(rows[0]), rel=0.1)


def test_dcc_net_reads_the_infrared_channel_in_any_order_or_the_one_named():
    meter = recording("meter")
    backwards = replace(meter, channels=meter.channels[::-1], values=meter.values[:, ::-1])

    def pulse(source, **settings):
        return get_method("dcc-net", **settings).extract(source)["pulse"]

    assert np.array_equal(pulse(meter), pulse(backwards, channel="940nm"))
    assert np.array_equal(pulse(meter), pulse(backwards))
    assert not np.array_equal(pulse(meter), pulse(meter, channel="660nm"))
    with pytest.raises(InputError, match="660nm, 730nm"):
        pulse(meter, channel="green")


def test_short_recordings_shrink_the_window_and_are_marked_by_a_model_of_long_ones():
    method = get_method("dcc-net", epochs=1, width=2)
    short = Example(method.extract(recording("pulse", seconds=2.1, rate_hz=1000)))
    model = method.fit([replace(short, label=label) for label in "abab"])
    assert method.rows(short, model.input_length).shape == (13, 300)
    assert model.predict([short, study("dcc-net")[1][0]]).probabilities.shape == (2, 2)
    assert not model.predict([short]).unfamiliar[0]
    assert fitted("dcc-net").predict([short]).unfamiliar[0]


def test_a_stored_window_of_two_seconds_still_moves_by_seconds():
    pulse = Example({"pulse": np.sin(np.arange(1000.0))})
    assert get_method("dcc-net").rows(pulse, 400).shape == (4, 400)


@both
def test_bad_recordings_are_refused_with_the_reason(name):
    method, source = get_method(name), recording(SENSOR_OF[name])
    noise = np.random.default_rng(0).normal(size=source.values.shape)
    with pytest.raises(UnusableSignalError, match=r"at least \d s is needed"):
        method.extract(source.cut(0, round(source.rate_hz)))
    for values in (noise, 0 * noise, np.nan * noise):
        with pytest.raises(UnusableSignalError):
            method.extract(replace(source, values=values))
    with pytest.raises(InputError, match=f"{name} needs"):
        method.extract(recording("ecg" if name == "dcc-net" else "pulse"))


def test_a_long_recording_gives_a_minute_even_if_its_middle_is_lost():
    source = recording("pulse", seconds=1800, rate_hz=25)
    source.values[700 * 25 : 1100 * 25] = np.nan
    assert len(get_method("dcc-net").extract(source)["pulse"]) == 60 * 200


def test_extracting_imports_no_torch():
    script = """
import sys
from glucopulse.emulators.study import emulated_examples
from glucopulse.sdk.methods import get_method
for name in ("dcc-net", "cnn-lstm"):
    assert emulated_examples(get_method(name), sensor="ecg-ppg", days=1, per_day=2, seconds=8)
assert "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_cnn_lstm_classifies_a_real_biopac_file(real_data):
    model = fitted("cnn-lstm")
    features = model.method.extract(read_recording(real_data / "biopac" / "ecg-ppg.acq"))
    assert features["beats"].shape[0] >= 18
    assert features["beats"].argmax(axis=1) == pytest.approx(250, abs=10)
    predictions = model.predict([Example(features)])
    assert predictions.probabilities.sum() == pytest.approx(1)
    assert predictions.unfamiliar[0], "a real heart is unlike the emulated one"


def test_dcc_net_takes_real_segments_of_two_seconds(real_data):
    lengths = []
    for row in read_study(real_data / "ppg-bp" / "study.csv").rows[:40]:
        try:
            source = read_recording(row.recording, rate_hz=row.rate_hz)
            lengths.append(len(get_method("dcc-net").extract(source)["pulse"]))
        except UnusableSignalError:
            continue
    assert lengths.count(420) >= 36
