import dataclasses

import numpy as np
import pytest

from glucopulse.emulators.study import emulated_examples
from glucopulse.sdk.errors import InputError, UnusableSignalError
from glucopulse.sdk.files import read_recording
from glucopulse.sdk.methods import Example, get_method
from glucopulse.sdk.values.channels import recognise_channel
from tests.sdk.methods.trials import (
    changed,
    emulated,
    error_ratio,
    estimates,
    evaluated,
    first_day_and_rest,
    reloaded,
)

METHOD = get_method("poly-smoothing")


def days(**plan):
    plan = {
        "sensor": "nir-meter",
        "days": 7,
        "per_day": 24,
        "later_per_day": 4,
        "seconds": 12,
    } | plan
    return first_day_and_rest(changed(emulated_examples(METHOD, **plan), meal_time=None))


def named(recording, method=METHOD):
    features = method.extract(recording)
    return dict(zip(features["names"].tolist(), features["values"], strict=True))


@pytest.fixture(scope="module")
def planted():
    train, test = days()
    return METHOD.fit(train), train, test


@pytest.fixture(scope="module")
def no_effect():
    train, test = days(effect=0)
    return METHOD.fit(train), train, test


def test_it_learns_a_planted_effect_on_later_days(planted):
    assert evaluated(METHOD, *planted).beats_baselines
    assert error_ratio(METHOD, *planted) < 0.7


def test_it_does_not_beat_the_baselines_without_an_effect(no_effect):
    assert not evaluated(METHOD, *no_effect).beats_baselines


def test_shrinking_stops_noise_from_swinging_the_estimates(no_effect):
    model, train, test = no_effect
    loose = get_method(METHOD.name, shrink=False).fit(train)
    assert estimates(model, test).std() < estimates(loose, test).std() / 2


@pytest.mark.parametrize(
    "settings",
    [
        {"regressor": "svr"},
        {"regressor": "gp", "norm": "linf"},
        {"smooth": "references", "norm": "l1"},
        {"smooth": "both", "norm": "l2"},
        {"smooth": "none"},
    ],
)
def test_each_variant_learns_and_survives_saving(planted, settings):
    _, train, test = planted
    method = get_method(METHOD.name, **settings)
    model = method.fit(train)
    assert error_ratio(method, model, train, test) < 1
    assert np.array_equal(estimates(reloaded(method, model), test), estimates(model, test))


def test_an_estimate_reads_neither_its_reference_nor_its_neighbours(planted):
    model, _, test = planted
    alone = [model.predict(changed([e], glucose_mg_dl=400.0)).glucose_mg_dl[0] for e in test]
    assert alone == pytest.approx(estimates(model, test))


def test_glucose_far_outside_the_calibration_is_flagged(planted):
    model, _, test = planted
    mirrored = [e for e in days(effect=-2, days=1)[0] if e.glucose_mg_dl > 135]
    assert mirrored
    assert model.predict(mirrored).unfamiliar.all()
    assert model.predict(test).unfamiliar.mean() < 0.2


def test_one_odd_recording_in_training_does_not_make_its_like_familiar(planted):
    _, (first, *train), _ = planted
    odd = changed([first], features=first.features | {"values": 1.5 * first.features["values"]})
    model = get_method(METHOD.name, norm="l2").fit(odd + train)
    assert model.predict(odd).unfamiliar.all()


def test_a_population_model_helps_a_short_calibration(planted):
    population = planted[0]
    train, test = days(seed=5, days=3, per_day=6, later_per_day=8)
    model = METHOD.fit(train, start_from=population)
    alone = METHOD.fit(train)
    assert error_ratio(METHOD, model, train, test) < error_ratio(METHOD, alone, train, test)
    assert np.array_equal(estimates(reloaded(METHOD, model), test), estimates(model, test))


def test_a_missing_input_is_named_and_the_estimate_flagged(no_effect):
    train, test = (
        [dataclasses.replace(e, sbp=80 + e.glucose_mg_dl / 3, dbp=70.0) for e in part]
        for part in no_effect[1:]
    )
    model = reloaded(METHOD, METHOD.fit(train))
    assert np.abs(estimates(model, test) - [e.glucose_mg_dl for e in test]).mean() < 10
    lacking = changed(test, sbp=None, dbp=None)
    assert model.missing_inputs(lacking[0]) == ["sbp"]
    assert model.predict(lacking).unfamiliar.all()
    sensor_only = get_method(METHOD.name, sensor_only=True).fit(train)
    assert np.array_equal(estimates(model, lacking), estimates(sensor_only, test))


def test_an_input_that_does_not_help_is_not_asked_for(planted):
    _, train, test = planted
    pressures = np.random.default_rng(0).normal(120, 10, len(train))
    model = METHOD.fit(
        [dataclasses.replace(e, sbp=p) for e, p in zip(train, pressures, strict=True)]
    )
    assert model.missing_inputs(test[0]) == []


def test_the_papers_channels_give_its_103_features():
    recording = emulated("nir-meter")
    names = [f"{nm}nm {n}" for nm, count in ((1450, 2), (1650, 2), (880, 4)) for n in range(count)]
    eight = dataclasses.replace(
        recording,
        channels=tuple(map(recognise_channel, names)),
        values=recording.values[:, [0, 0, 1, 1, 2, 2, 2, 2]],
    )
    assert len(named(eight, get_method(METHOD.name, ratios=False))) + len(METHOD.inputs) == 103


def test_a_pulse_with_no_level_gives_no_ratio():
    recording = emulated("meter")
    centred = dataclasses.replace(recording, values=recording.values - recording.values.mean(0))
    assert len(named(recording)) - len(named(centred)) == 6


@pytest.mark.parametrize("rate_hz", [50, 2000])
def test_features_do_not_depend_on_the_rate(rate_hz):
    usual, other = named(emulated("nir-meter")), named(emulated("nir-meter", rate_hz=rate_hz))
    for name in ("mean/1450nm", "variance/1650nm", "r/1650nm/880nm", "rate_mean/880nm"):
        assert other[name] == pytest.approx(usual[name], rel=0.02)


def test_features_do_not_depend_on_the_order_of_channels():
    recording = emulated("nir-meter")
    turned = dataclasses.replace(
        recording, channels=recording.channels[::-1], values=recording.values[:, ::-1]
    )
    assert named(turned) == named(recording)


def test_it_processes_real_pulses(real_data):
    features = named(read_recording(real_data / "hb-ppg" / "29.csv", rate_hz=200))
    assert len(features) == 4 * 25 + 6
    assert features["rate_median/660nm"] == pytest.approx(features["rate_median/940nm"], abs=2)


def test_bad_input_is_refused(planted):
    model, train, _ = planted
    with pytest.raises(InputError, match="needs PPG"):
        METHOD.extract(emulated("ecg"))
    with pytest.raises(UnusableSignalError):
        METHOD.extract(emulated("nir-meter", seconds=2))
    with pytest.raises(InputError, match="Use the sensor and channels"):
        model.predict([Example(METHOD.extract(emulated("meter")))])
    with pytest.raises(InputError, match="at least 4"):
        METHOD.fit(train[:3])
    with pytest.raises(InputError, match="not a class"):
        METHOD.fit(changed(train, glucose_mg_dl=None, label="high"))
    with pytest.raises(InputError, match="one of fused, l1, l2, linf"):
        get_method(METHOD.name, norm="l3")


@pytest.mark.filterwarnings("error")
def test_four_equal_references_give_that_value(planted):
    _, train, test = planted
    model = METHOD.fit(changed(train[:4], glucose_mg_dl=100.0))
    assert estimates(model, test) == pytest.approx(100)
