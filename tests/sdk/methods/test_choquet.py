import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from glucopulse.sdk.methods.choquet import (
    choquet,
    counts,
    error_weights,
    fit_lattice_measure,
    fit_leader_measure,
    fit_voting_measure,
)

GLUCOSE = st.floats(40, 400)


def fit_from_equal_weights(values, target):
    return fit_voting_measure(values, target, np.full(3, 1 / 3))


def test_a_worked_example():
    # Sorted 9 (b), 5 (a), 2 (c): 4 g(b) + 3 g(a, b) + 2 g(a, b, c).
    measure = np.array([0, 0.3, 0.2, 0.8, 0.4, 0.5, 0.6, 1])
    assert choquet(np.array([[5.0, 9, 2]]), measure) == pytest.approx([4 * 0.2 + 3 * 0.8 + 2])


@pytest.mark.parametrize("fit", [fit_leader_measure, fit_lattice_measure, fit_from_equal_weights])
@given(values=arrays(float, (8, 3), elements=GLUCOSE), target=arrays(float, 8, elements=GLUCOSE))
def test_a_fitted_measure_is_normalised_and_monotone(fit, values, target):
    measure = fit(values, target)
    assert (measure[0], measure[-1]) == pytest.approx((0, 1))
    assert all(measure[s | 1 << i] >= measure[s] - 1e-12 for s in range(8) for i in range(3))


def test_the_lattice_learns_an_interaction_that_no_weighted_mean_can():
    values = np.random.default_rng(0).uniform(80, 180, (200, 3))
    target = np.minimum(values[:, 0], values[:, 1])
    assert choquet(values, fit_lattice_measure(values, target)) == pytest.approx(target, abs=2)


def test_weights_fall_with_the_square_of_the_error():
    assert error_weights(np.array([1.0, 2.0])) == pytest.approx([0.8, 0.2])


@pytest.mark.parametrize("rule", [np.median, lambda v, axis: v[:, :2].min(axis)])
def test_votes_learn_a_median_or_a_lesser_of_two_and_leave_out_a_source_without_weight(rule):
    values = np.random.default_rng(0).uniform(80, 180, (2000, 4))
    target = rule(values[:, :3], axis=1)
    measure = fit_voting_measure(values, target, np.array([1, 1, 1, 0]) / 3)
    assert choquet(values, measure) == pytest.approx(target, abs=3)
    assert counts(measure)[[0, 1, 3]].tolist() == [True, True, False]
