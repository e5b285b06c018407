from itertools import combinations

import numpy as np
import pytest

from glucopulse.sdk.accuracy import Split
from glucopulse.sdk.accuracy.splits import make_folds
from glucopulse.sdk.accuracy.studies import evaluate_examples
from glucopulse.sdk.accuracy.wavelengths import ask_wavelengths
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods import Example
from tests.sdk.accuracy.toys import NamedLine, Nearest

LIGHTS = ("660nm", "730nm", "850nm", "940nm")


def study(responses, people=10, per_day=10, seed=0):
    """Ratios whose wavelengths deepen by these shares per 100 mg/dL, and a shape that is noise."""
    rng, examples = np.random.default_rng(seed), []
    pairs = list(combinations(range(len(responses)), 2))
    names = [f"r/{LIGHTS[a]}/{LIGHTS[b]}" for a, b in pairs]
    names += [f"skewness/{light}" for light in LIGHTS[: len(responses)]]
    for person, _ in np.ndindex(people, per_day):
        glucose = rng.uniform(80, 200)
        depths = np.exp(np.array(responses) * glucose / 100 + rng.normal(0, 0.02, len(responses)))
        values = np.r_[[depths[a] / depths[b] for a, b in pairs], rng.normal(size=len(responses))]
        features = {"names": np.array(names), "values": values}
        examples.append(Example(features, f"p{person}", None, glucose))
    return examples


def asked(responses, method=NamedLine()):  # noqa: B008
    examples = study(responses)
    done = evaluate_examples(examples, NamedLine(), Split.SUBJECT, intervals=False)
    folds, judged = make_folds(examples, Split.SUBJECT), (done.trial, done.groups, done.finding)
    return ask_wavelengths(method, examples, folds, LIGHTS[: len(responses)], judged)


@pytest.mark.parametrize(
    ("responses", "carriers"),
    [
        ((0.3, 0, 0, 0), ("660nm",)),
        ((0, 0, 0.3, 0), ("850nm",)),
        ((0, 0.03, 0.08, 0.3), ("940nm",)),
        ((0, 0.3), ("660nm", "730nm")),
        ((0, 0, 0, 0), ()),
    ],
)
def test_the_planted_wavelength_is_named_and_not_its_partner(responses, carriers):
    found = asked(responses)
    assert found.carriers == carriers
    if len(carriers) == 1:
        assert carriers[0] in found.best_sets[2].wavelengths
        assert found.best_sets[1].mard_pct > 2 * found.best_sets[2].mard_pct


def test_the_steady_wavelength_beside_three_that_move_is_not_said_to_see_glucose():
    found = asked((0, 0.3, 0.3, 0.3))
    assert found.carriers == ("660nm",)
    assert "does not show where glucose acts" in found.summary


def test_sets_chosen_among_noise_gain_nothing_on_held_out_people():
    found = asked((0, 0, 0, 0))
    assert "not shown to follow glucose" in found.summary
    assert all(own.loss_ci95[1] > -1 for own in found.best_sets.values())


def test_a_classifier_is_told_another_way():
    with pytest.raises(InputError, match="--channel"):
        asked((0, 0.3), Nearest())
