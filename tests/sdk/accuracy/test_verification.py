from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from glucopulse.emulators.study import FIRST_MORNING
from glucopulse.sdk import InputError
from glucopulse.sdk.accuracy.baselines import baseline_predictions
from glucopulse.sdk.accuracy.groups import Groups
from glucopulse.sdk.accuracy.intervals import Intervals
from glucopulse.sdk.accuracy.trial import Trial
from glucopulse.sdk.accuracy.verdict import judge
from glucopulse.sdk.accuracy.verification import fit_checked
from glucopulse.sdk.methods import Example, get_method
from glucopulse.sdk.methods.folds import held_out_folds
from tests.synthetic import day_of_glucose, drifting_features, examples_of, informative

GLUCOSE = day_of_glucose()


def codes(examples):
    return {s.code for s in fit_checked(get_method(), examples).verdict.shortfalls}


def test_a_real_effect_is_verified():
    assert codes(examples_of(informative(GLUCOSE), GLUCOSE)) == set()


@pytest.mark.parametrize("seed", range(3))
def test_drifting_features_are_not(seed):
    assert codes(examples_of(drifting_features(40, seed), GLUCOSE)) & {"no-gain", "chance"}


def test_a_perfect_match_over_one_excursion_proves_nothing():
    glucose = 95 + 80 * np.sin(np.linspace(0, np.pi, 40))
    assert "one-excursion" in codes(examples_of(informative(glucose, noise=0.1), glucose))


def test_a_lead_that_is_all_slow_drift_fails_the_shifted_control():
    ramp = np.linspace(90, 190, 40)
    glucose = ramp + 22 * np.sin(np.arange(40) * 0.9)
    estimates, examples = (
        ramp + np.cos(np.arange(40) * 2.3),
        examples_of(np.zeros((40, 1)), glucose),
    )
    trial = Trial(glucose, estimates, {"mean": np.full(40, 260.0)}, examples, np.arange(40))
    verdict = judge(trial, Groups("blocks", np.arange(40) // 4), across_people=False)
    assert [shortfall.code for shortfall in verdict.shortfalls] == ["drift"]


def test_references_within_95_to_105_say_what_to_collect():
    glucose = 100 + 5 * np.sin(np.arange(30))
    verdict = fit_checked(get_method(), examples_of(informative(glucose, noise=0), glucose)).verdict
    assert not verdict.verified
    assert any("wider range" in shortfall.advice for shortfall in verdict.shortfalls)


def test_too_little_data_is_named():
    examples = examples_of(informative(GLUCOSE), GLUCOSE)
    assert "few-pairs" in codes(examples[::5])
    assert "no-times" in codes([replace(example, time=None) for example in examples])
    with pytest.raises(InputError, match="at least 5"):
        codes(examples[:4])


def test_folds_keep_blocks_of_time_or_people_together():
    examples = examples_of(np.zeros((6, 1)), GLUCOSE[:6])[::-1]
    assert [fold.tolist() for fold in held_out_folds(examples, 2)] == [[5, 4, 3], [2, 1, 0]]
    people = examples_of(np.zeros((6, 1)), GLUCOSE[:6], subjects="abcabc")
    assert [fold.tolist() for fold in held_out_folds(people, 5)] == [[0, 3], [1, 4], [2, 5]]


def test_a_gain_counts_once_per_group():
    few, many = (Groups("days", np.arange(600) % count) for count in (3, 30))
    assert few.gain_p_value(np.ones(600)) == 1 / 8
    assert many.gain_p_value(np.ones(600)) < 0.001
    assert many.gain_p_value(np.zeros(600)) == 1


def test_intervals_cover_nine_in_ten():
    references = 120 * np.exp(np.random.default_rng(0).normal(0, 0.08, 4000))
    low, high = Intervals.from_errors(np.full(2000, 120.0), references[:2000]).bounds(120.0)
    assert np.mean((low <= references[2000:]) & (references[2000:] <= high)) == pytest.approx(
        0.9, abs=0.02
    )


def test_a_perfect_single_day_still_allows_for_other_days():
    factors = [Intervals.from_errors(GLUCOSE, GLUCOSE, days).factor for days in (1, 2, np.inf)]
    assert factors == pytest.approx([1.083, 1.041, 1], abs=0.001)


def test_baselines_use_the_clock_and_the_past_but_never_the_answer():
    def at(hours, glucose=None):
        return Example({}, time=FIRST_MORNING + timedelta(hours=hours), glucose_mg_dl=glucose)

    guesses = baseline_predictions([at(0, 90), at(6, 180), at(12, 120)], [at(-1), at(7), at(30)])
    assert guesses["mean"].tolist() == [130] * 3
    assert guesses["median"].tolist() == [120] * 3
    assert guesses["last-reference"].tolist() == [130, 180, 120]
    assert guesses["time-of-day"][2] == pytest.approx(175, abs=1)
