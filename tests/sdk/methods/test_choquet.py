import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from glucopulse.sdk.methods.choquet import (
    choquet,
    error_weights,
    fit_lattice_measure,
    fit_leader_measure,
)

GLUCOSE = st.floats(40, 400)


def test_a_worked_example():
    # Sorted 9 (b), 5 (a), 2 (c): 4 g(b) + 3 g(a, b) + 2 g(a, b, c).
    measure = np.array([0, 0.3, 0.2, 0.8, 0.4, 0.5, 0.6, 1])
    assert choquet(np.array([[5.0, 9, 2]]), measure) == pytest.approx([4 * 0.2 + 3 * 0.8 + 2])


@pytest.mark.parametrize("fit", [fit_leader_measure, fit_lattice_measure])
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
