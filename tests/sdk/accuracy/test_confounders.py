import json
from dataclasses import asdict, replace
from datetime import timedelta

import numpy as np
import pytest

from benchmarks.confounded_days import WITH_CGM
from benchmarks.verdicts import LeastSquares
from glucopulse.emulators.person import VirtualPerson
from glucopulse.emulators.study import FIRST_MORNING
from glucopulse.sdk.accuracy import Split, evaluate_pairs
from glucopulse.sdk.accuracy.evidence import anytime_p_value
from glucopulse.sdk.accuracy.meals import Meals, meals_of
from glucopulse.sdk.accuracy.studies import evaluate_examples
from glucopulse.sdk.accuracy.verdict import Verdict
from glucopulse.sdk.accuracy.verification import fit_checked, verify
from glucopulse.sdk.methods import Example, get_method
from glucopulse.sdk.methods.base import Cue
from tests.sdk.accuracy.toys import Nearest

NAMES = np.array(["heart_rate_bpm", "r/660nm/940nm", "reflection_height"])
METHOD = get_method()


def at(hours):
    return FIRST_MORNING + timedelta(hours=float(hours))


def meal_day(seed, effect=0.0, meals_known=True):
    """Each meal quickens and reshapes the pulse by its true size. The ratio may see glucose."""
    person, rng = VirtualPerson(seed), np.random.default_rng(seed)
    meals = np.array(person.meal_times(0, 50000))
    seconds = np.sort((meals[:, None] + 60 * np.array(WITH_CGM)).ravel())
    sizes = [np.ptp(person.glucose(meal + np.arange(0, 7200.0, 300))) / 75 for meal in meals]
    fed, glucose = Meals(meals / 3600, 0.83).curves(seconds / 3600) @ sizes, person.glucose(seconds)
    values = np.c_[70 * (1 + 0.12 * fed), np.exp(-effect * glucose / 100), 0.4 - 0.1 * fed]
    values *= rng.lognormal(0, [0.03, 0.005, 0.01], values.shape)
    return [
        Example(
            {"names": NAMES, "values": row},
            time=at(second / 3600),
            glucose_mg_dl=value * rng.normal(1, 0.04),
            meal_time=at(person.last_meal(second) / 3600) if meals_known else None,
        )
        for row, second, value in zip(values, seconds, glucose, strict=True)
    ]


def codes(verdict):
    return [shortfall.code for shortfall in verdict.shortfalls]


@pytest.mark.parametrize("seed", range(4))
def test_a_sensor_that_follows_meals_beats_the_baselines_and_is_refused(seed):
    verdict = fit_checked(METHOD, meal_day(seed, meals_known=seed % 2)).verdict
    assert codes(verdict) == ["confounded"]
    assert "a low could read as a high" in verdict.notes[0]
    assert any("inferred" in note for note in verdict.notes) != seed % 2


@pytest.mark.parametrize("meals_known", [True, False])
def test_a_real_effect_is_verified_and_reads_a_quick_low_as_low(meals_known):
    checked = fit_checked(METHOD, meal_day(0, 0.3, meals_known))
    assert checked.verdict.verified
    assert checked.model.relies_on() == {Cue.RATIOS}
    low = Example({"names": NAMES, "values": np.array([78, np.exp(-0.3 * 0.55), 0.3])})
    assert checked.model.predict([low]).glucose_mg_dl[0] < 70


def test_a_ratio_that_hardly_moves_counts_as_shape():
    examples = meal_day(0)
    for example in examples:
        example.features["values"][1] = 1 + 0.1 * example.features["values"][2]
    assert Cue.RATIOS not in METHOD.fit(examples).relies_on()


def test_a_stored_model_of_the_pulse_rate_is_refused_whatever_the_pairs_show():
    examples = meal_day(0, 0.3)
    model = METHOD.fit(examples)
    line = replace(model.fusion.line, selection=np.eye(3)[:, :1])
    of_rate = replace(model, fusion=replace(model.fusion, line=line))
    assert verify(METHOD, examples, model=model).verified
    assert "pulse-rate" in codes(verify(METHOD, examples, model=of_rate))


def test_a_verdict_survives_its_card_and_an_old_card_is_outdated():
    verdict = verify(METHOD, meal_day(0))
    assert Verdict.from_card(json.loads(json.dumps(asdict(verdict)))) == verdict
    old = {"error_pct": 4, "baseline": "mean", "baseline_error_pct": 15, "shortfalls": []}
    assert Verdict.from_card(old).outdated
    assert not verdict.outdated


def test_looking_after_every_pair_keeps_the_false_rate():
    x, y = np.random.default_rng(0).normal(size=(2, 300, 100))
    r = np.cumsum(x * y, 1) / np.sqrt(np.cumsum(x * x, 1) * np.cumsum(y * y, 1))
    least = [min(anytime_p_value(r, n) for n, r in enumerate(row, 1)) for row in r]
    assert 0 < np.mean(np.array(least) <= 0.05) <= 0.05
    assert anytime_p_value(0.7, 20) < 0.01


def test_meals_are_found_where_the_record_is_silent_or_wrong():
    hours, starts = np.arange(0, 14, 0.5), np.array([1.0, 5.5, 10.25])
    glucose = 95 + Meals(starts).curves(hours) @ [70, 50, 80]
    for recorded, inferred in [([], 3), ([1, 1.1], 2), ([1, 4.7, 10.25], 1), (starts, 0)]:
        meals = meals_of(hours, recorded, glucose)
        assert meals.starts_h == pytest.approx(starts, abs=0.1)
        assert len(meals.inferred_h) == inferred


def clinic(reads, repeats=1):
    """Thirty people, of whom those with higher glucose used meter B."""
    rng, examples = np.random.default_rng(0), []
    for person in range(30):
        level = 95 + 60 * (person % 2) + rng.normal(0, 12)
        for glucose in level + rng.normal(0, 15, repeats):
            x = {"glucose": glucose, "meter": 60 * (person % 2), "person": level}[reads]
            features = {"x": np.array([x + rng.normal(0, 4)])}
            examples.append(Example(features, f"p{person}", None, glucose, meter="AB"[person % 2]))
    return examples


@pytest.mark.parametrize("repeats", [1, 4])
@pytest.mark.parametrize("field", ["meter", "site"])
def test_recognising_the_meter_or_site_is_refused_with_a_warning(field, repeats):
    examples = [replace(e, **{"meter": None, field: e.meter}) for e in clinic("meter", repeats)]
    evaluation = evaluate_examples(examples, LeastSquares(), Split.SUBJECT, intervals=False)
    assert codes(evaluation.finding) == codes(verify(LeastSquares(), examples)) == ["confounded"]
    assert f"The {field} goes with glucose" in evaluation.warnings[0]


@pytest.mark.parametrize("reads", ["meter", "glucose"])
def test_a_meter_that_was_not_recorded_is_no_easier_way_to_pass(reads):
    verdict = verify(LeastSquares(), [replace(e, meter=None) for e in clinic(reads)])
    assert codes(verdict) == (["confounded"] if reads == "meter" else [])
    assert any("Meter and site are missing" in note for note in verdict.notes)


@pytest.mark.parametrize("late_h", [0.35, -0.35])
def test_knowing_when_meals_truly_began_is_not_knowing_glucose(late_h):
    rng, starts = np.random.default_rng(0), np.add.outer([0, 24, 48], [1, 6, 11]).ravel()
    starts = starts + rng.normal(0, 0.5, 9)
    hours = (starts[:, None] + np.linspace(0.5, 3.5, 9)).ravel()
    fed = 95 + Meals(starts).curves(hours) @ rng.uniform(30, 70, 9)
    recorded = np.repeat(starts + late_h * np.resize([1, -1, 0], 9), 9)
    evaluation = evaluate_pairs(
        *fed * rng.normal(1, 0.03, (2, len(hours))),
        times=[at(hour) for hour in hours],
        meal_times=[at(hour) for hour in recorded],
    )
    assert codes(evaluation.finding) == ["confounded"]


def test_a_real_effect_shows_through_two_meters_or_a_meter_each():
    assert verify(LeastSquares(), clinic("glucose")).verified
    own = verify(LeastSquares(), [replace(e, meter=e.subject) for e in clinic("glucose")])
    assert own.verified
    assert "does not show whether the estimates follow" in own.notes[0]


@pytest.mark.parametrize(("reads", "follows"), [("glucose", True), ("person", False)])
def test_it_is_said_whether_estimates_follow_each_person(reads, follows):
    verdict = verify(LeastSquares(), [replace(e, meter=None) for e in clinic(reads, 4)])
    assert verdict.verified == follows
    assert ("estimates follow glucose" in verdict.notes[0]) == follows


@pytest.mark.parametrize("told_by", ["hour", "turn", "pulse", "nothing"])
def test_a_classifier_must_beat_whatever_tells_a_studys_own_classes(told_by):
    rng, examples = np.random.default_rng(0), []
    for day in range(8):
        start = 2 if told_by == "hour" else rng.uniform(0, 10)
        drunk = np.repeat([0, 1], 4)
        for turn, fed in enumerate(
            drunk if told_by in ("hour", "turn") else rng.permutation(drunk)
        ):
            features = {"x": np.array([fed + rng.normal(0, 0.1)])}
            rate = rng.normal(70 + 15 * fed * (told_by == "pulse"), 2)
            time, label = at(24 * day + start + turn / 6), ("fasting", "drink")[fed]
            examples.append(Example(features, "", time, label=label, pulse_rate_bpm=rate))
    evaluation = evaluate_examples(examples, Nearest(), Split.DAY)
    assert evaluation.model.balanced_accuracy == 1
    assert evaluation.beats_baselines == (told_by == "nothing")


def test_pairs_that_only_follow_the_pulse_beat_a_constant_and_no_more():
    rng = np.random.default_rng(0)
    rates = rng.uniform(60, 90, 60)
    references, estimates = 2 * rates + rng.normal(0, [[8], [2]], (2, 60))
    assert evaluate_pairs(references, estimates).beats_baselines
    evaluation = evaluate_pairs(references, estimates, pulse_rates_bpm=rates.tolist())
    assert evaluation.finding.comparisons["best-constant"].beaten
    assert codes(evaluation.finding) == ["confounded"]
