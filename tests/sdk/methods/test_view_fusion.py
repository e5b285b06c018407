from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from glucopulse.sdk.methods import get_method
from glucopulse.sdk.methods.base import Cue
from glucopulse.sdk.methods.model_file import ModelFile
from tests.synthetic import examples_of

NAMES = ["heart_rate_bpm", *(f"r/{n}" for n in range(6)), "rhythm/step"]
NAMES += [f"shape/{n:02}" for n in range(12)]
EFFECTS = {
    "single": lambda x: x[:, 9],
    "diffuse": lambda x: x[:, 1:].sum(axis=1) / np.sqrt(19),
    "non-linear": lambda x: 1.6 * np.abs(x[:, 9]),
}


def named(x, glucose):
    examples = examples_of(x, glucose)
    return [replace(e, features=e.features | {"names": np.array(NAMES)}) for e in examples]


def planted(effect):
    random = np.random.default_rng(0)
    x = random.normal(size=(420, len(NAMES)))
    glucose = 130 + 20 * EFFECTS[effect](x) + random.normal(0, 10, len(x))
    return named(x[:120], glucose[:120]), named(x[120:], glucose[120:]), glucose[120:]


def test_the_fusion_is_near_the_best_sub_model_on_each_effect_and_ahead_of_all_on_average():
    table = []
    for effect in EFFECTS:
        train, test, truth = planted(effect)
        said = get_method().fit(train).predict(test)
        plain = get_method(fusion="mean").fit(train).predict(test).glucose_mg_dl
        answers = np.array([said.glucose_mg_dl, plain, *said.parts.values()])
        table.append(errors := np.sqrt(((answers - truth) ** 2).mean(axis=1)))
        assert errors[0] < 1.05 * errors[2:].min()
        assert errors[0] < 0.9 * errors[1]
    assert list(said.parts) == [
        "ratios",
        "shape",
        "rhythm",
        "best features",
        "ridge",
        "extra trees",
    ]
    assert np.mean(table, axis=0).argmin() == 0


def test_the_integral_overrules_a_view_that_fails_now_and_then_which_no_weighted_mean_can():
    random = np.random.default_rng(0)
    x, glucose = random.normal(size=(500, len(NAMES))), random.uniform(80, 200, 500)
    for column in (1, 7, 9):
        failed = random.random(500) < 0.2
        x[:, column] = np.where(failed, random.uniform(80, 200, 500), glucose)
    x[:, 1] += random.normal(0, 25, 500)
    train, test = named(x[:100], glucose[:100]), named(x[100:], glucose[100:])
    errors = {
        fusion: np.abs(
            get_method(fusion=fusion).fit(train).predict(test).glucose_mg_dl - glucose[100:]
        ).mean()
        for fusion in ("views", "weighted", "mean")
    }
    assert errors["views"] < 0.97 * min(errors["weighted"], errors["mean"])


def test_good_ratios_shut_out_a_shape_that_would_read_a_quick_low_as_high():
    random = np.random.default_rng(0)
    x, glucose = random.normal(size=(41, len(NAMES))), random.uniform(85, 180, 41)
    x[:, [0, 1, 7, 9]] = glucose[:, None] + random.normal(0, [5, 10, 8, 8], (41, 4))
    x[-1, [0, 1, 7, 9]] = 170, 50, 170, 170
    *train, low = named(x, glucose)
    model = get_method().fit(train)
    assert model.relies_on() == {Cue.RATIOS}
    assert model.predict([low]).glucose_mg_dl[0] < 70


def test_no_sub_model_predicts_from_the_pulse_rate():
    random = np.random.default_rng(0)
    x, glucose = random.normal(size=(60, len(NAMES))), random.uniform(85, 180, 60)
    x[:, 0] = glucose / 2
    examples = named(x, glucose)
    model = get_method().fit(examples)
    x[:, 0] += 20
    assert model.predict(named(x, glucose)).glucose_mg_dl == pytest.approx(
        model.predict(examples).glucose_mg_dl
    )


@pytest.mark.parametrize("count", [1, 2, 3, 5])
@pytest.mark.parametrize("flat", ["features", "glucose"])
def test_a_few_rows_that_say_nothing_give_their_mean(count, flat):
    random = np.random.default_rng(0)
    x = random.normal(size=(count, len(NAMES))) * (flat != "features")
    glucose = 100 + 10 * np.arange(count) * (flat != "glucose")
    examples = named(x, glucose)
    assert get_method().fit(examples).predict(examples).glucose_mg_dl == pytest.approx(
        glucose.mean()
    )


def test_a_model_file_from_before_the_setting_has_the_papers_fusion():
    path = Path(__file__).parents[2] / "compatibility/0.1.0/aot-vmd-fuzzy.model"
    assert ModelFile.from_bytes(path.read_bytes(), path.name).method.fusion == "paper"
