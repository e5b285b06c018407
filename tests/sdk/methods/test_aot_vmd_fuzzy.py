import numpy as np
import pytest

from glucopulse.sdk import InputError
from glucopulse.sdk.methods import get_method
from tests.synthetic import day_of_glucose, examples_of, informative

GLUCOSE = day_of_glucose()
FEATURES = informative(GLUCOSE)
TRAIN = examples_of(FEATURES, GLUCOSE)


def showing(*glucose):
    features = np.tile(FEATURES.mean(axis=0), (len(glucose), 1))
    features[:, 0] = glucose
    return [example.blinded() for example in examples_of(features, glucose)]


@pytest.mark.parametrize(
    ("settings", "parts"),
    [
        ({}, ["shape", "ridge", "extra trees"]),
        ({"regressor": "svr"}, ["shape", "ridge", "extra trees"]),
        ({"fusion": "weighted"}, ["shape", "ridge", "extra trees"]),
        ({"fusion": "line"}, []),
        ({"fusion": "paper"}, ["forest", "elm", "boosting"]),
        ({"fusion": "paper", "regressor": "svr"}, ["forest", "svr", "boosting"]),
    ],
)
def test_learns_and_survives_storage(settings, parts):
    method = get_method(**settings)
    model = method.fit(TRAIN)
    predictions = method.restore(model.state()).predict(showing(110, 150))
    assert predictions.glucose_mg_dl == pytest.approx([110, 150], abs=6)
    assert list(predictions.parts) == parts
    assert not predictions.unfamiliar.any()
    assert (
        predictions.glucose_mg_dl.tolist()
        == model.predict(showing(110, 150)).glucose_mg_dl.tolist()
    )


@pytest.mark.parametrize("fusion", ["views", "paper", "mean"])
def test_a_low_that_was_never_seen_is_not_given_a_comfortable_number(fusion):
    assert GLUCOSE.min() > 85
    predictions = get_method(fusion=fusion).fit(TRAIN).predict(showing(45))
    assert predictions.glucose_mg_dl[0] < 60
    assert predictions.unfamiliar[0]


@pytest.mark.parametrize("fusion", ["views", "paper"])
@pytest.mark.parametrize("misread", [45, 0, -500, 900])
def test_one_recording_that_read_wrongly_hides_neither_a_true_low_nor_a_high(fusion, misread):
    features = FEATURES.copy()
    features[20, 0] = misread
    said = get_method(fusion=fusion).fit(examples_of(features, GLUCOSE)).predict(showing(45, 300))
    assert said.glucose_mg_dl == pytest.approx([45, 300], rel=0.2)
    assert said.unfamiliar.all()


def test_a_true_low_among_the_pairs_is_no_stray():
    glucose, features = GLUCOSE.copy(), FEATURES.copy()
    glucose[20] = features[20, 0] = 45
    said = get_method().fit(examples_of(features, glucose)).predict(showing(48))
    assert said.glucose_mg_dl[0] < 60
    assert not said.unfamiliar[0]


def test_in_a_population_only_the_main_input_leads_beyond_the_range():
    method, features = get_method(), np.random.default_rng(0).uniform(-1, 1, (122, 20))
    glucose = 150 + 40 * features[:, 0] + 15 * features[:, 1]
    features[-2:, :2] = [0, 20], [-2.5, 0]
    *train, odd, low = examples_of(features, glucose, [str(person) for person in range(122)])
    said = method.restore(method.fit(train).state()).predict([odd, low])
    assert said.glucose_mg_dl == pytest.approx([165, 50], abs=8)
    assert said.unfamiliar.all()


def test_a_population_model_carries_a_short_calibration():
    method, random = get_method(), np.random.default_rng(5)
    features = random.normal(size=(206, 20))
    glucose = 130 + 10 * features[:, :4].sum(axis=1)
    population = method.fit(examples_of(features[:150], glucose[:150]))
    own, later = (
        examples_of(features[rows], glucose[rows] + 15)
        for rows in (slice(150, 162), slice(162, None))
    )
    errors = [
        np.abs(
            method.restore(model.state()).predict(later).glucose_mg_dl - glucose[162:] - 15
        ).mean()
        for model in (method.fit(own, start_from=population), method.fit(own))
    ]
    assert errors[0] < errors[1] / 2


def test_each_ablation_changes_one_step_and_none_is_the_method_itself():
    method = get_method()
    changes = {
        name: set(variant.settings.items()) - set(method.settings.items())
        for name, variant in method.ablations().items()
    }
    assert changes["no denoiser"] == {("denoiser", "none")}
    assert changes["shrinkage without VMD"] == {("denoiser", "shrinkage")}
    assert changes["plain mean"] == {("fusion", "mean")}
    assert changes["straight line"] == {("fusion", "line")}
    assert "plain mean" not in get_method(fusion="mean").ablations()


@pytest.mark.parametrize("settings", [{"regressor": "magic"}, {"modes": "6"}])
def test_a_bad_setting_names_the_good_ones(settings):
    with pytest.raises(InputError, match="regressor"):
        get_method(**settings)
