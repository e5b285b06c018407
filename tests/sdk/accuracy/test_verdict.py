from dataclasses import replace

import numpy as np
import pytest

from benchmarks.verdicts import EFFECT, NO_EFFECT, LeastSquares, Line, Scenario
from glucopulse.sdk.accuracy import Split, evaluate_estimates
from glucopulse.sdk.accuracy.studies import evaluate_examples
from tests.sdk.accuracy.toys import Nearest

SEEDS = range(10)


@pytest.mark.parametrize("scenario", [s for s in NO_EFFECT if s.days != 2], ids=str)
def test_drift_routine_and_offsets_are_not_taken_for_glucose(scenario):
    assert sum(scenario.evaluate(seed).beats_baselines for seed in SEEDS) <= 1


@pytest.mark.parametrize("scenario", [s for s in EFFECT if s.days != 2], ids=str)
def test_a_clear_effect_beats_the_rivals_and_with_a_week_of_data_the_confounders(scenario):
    verdicts = [scenario.evaluate(seed).finding for seed in SEEDS]
    assert sum(all(c.beaten for c in v.comparisons.values()) for v in verdicts) >= 8
    if scenario.days * scenario.people >= 8:
        assert sum(verdict.verified for verdict in verdicts) >= 8


def test_only_the_control_catches_a_sensor_that_reads_date_and_hour():
    finding = Scenario("drift and routine", Split.DAY).evaluate(0).finding
    assert [name for name, c in finding.comparisons.items() if not c.beaten] == ["shifted-control"]
    assert "drift or routine" in finding.reasons[1]


def test_falling_back_to_blocks_is_said():
    finding = Scenario("glucose", days=3).evaluate(0).finding
    assert "Too few days were tested (2;" in finding.reasons[-1]
    assert "One day cannot tell" in Scenario("glucose", days=2).evaluate(0).groups.note


def test_three_people_without_times_cannot_show_a_gain():
    examples = [replace(e, time=None) for e in Scenario("glucose", people=3, days=1).examples(0)]
    evaluation = evaluate_examples(examples, LeastSquares(), Split.SUBJECT)
    assert evaluation.model.mard_pct < evaluation.baselines["median"].mard_pct
    assert not evaluation.beats_baselines
    assert "Add more" in evaluation.finding.reasons[1]


def test_a_classifier_that_recognises_people_does_not_beat_the_baselines():
    examples = [
        replace(e, glucose_mg_dl=None, label=e.subject)
        for e in Scenario("the person", people=2, per_day=6).examples(0)
    ]
    evaluation = evaluate_examples(examples, Nearest(), Split.DAY, pool=True)
    assert evaluation.model.balanced_accuracy == 1
    assert not evaluation.beats_baselines


def test_a_model_never_sees_the_references_that_it_is_tested_on(monkeypatch):
    predict, seen = Line.predict, []

    def watched(model, examples):
        seen.extend(examples)
        return predict(model, examples)

    monkeypatch.setattr(Line, "predict", watched)
    evaluate_examples(Scenario("glucose", days=3).examples(0), LeastSquares(), Split.DAY)
    assert {(example.glucose_mg_dl, example.label) for example in seen} == {(None, None)}


def test_estimates_made_elsewhere_get_baselines_days_and_coverage():
    examples = Scenario("glucose").examples(0)
    train, test = examples[:16], examples[16:]
    values = np.array([example.glucose_mg_dl for example in test]) * 1.02
    low = values * np.resize([0.9, 1], len(test))
    evaluation = evaluate_estimates(
        train, test, values, low=low, high=values, method=LeastSquares(), refused=28
    )
    assert evaluation.beats_baselines
    assert set(evaluation.baselines) == {"mean", "median", "time-of-day", "last-reference"}
    assert list(evaluation.by_day) == [2, 3, 4, 5, 6, 7, 8]
    assert (evaluation.interval_coverage, evaluation.refused_share) == (0.5, 0.2)
