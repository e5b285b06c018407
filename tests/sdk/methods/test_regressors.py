import numpy as np
import pytest
from sklearn import ensemble, linear_model, svm

from glucopulse.sdk.methods.regressors import fit_regressor, restore_regressor
from glucopulse.sdk.methods.selection import select_forward

RANDOM = np.random.default_rng(0)
X, NEW = RANDOM.normal(5, 2, (60, 4)), RANDOM.normal(5, 2, (30, 4))


def truth(x):
    return 100 + 10 * x[:, 0] + 5 * np.sin(x[:, 1])


@pytest.mark.parametrize(
    ("kind", "peer"),
    [
        ("forest", ensemble.RandomForestRegressor(random_state=0)),
        ("bagging", ensemble.BaggingRegressor(random_state=0)),
        ("boosting", ensemble.GradientBoostingRegressor(random_state=0, init="zero")),
        ("svr", svm.SVR(gamma=0.25)),
    ],
)
def test_plain_arrays_predict_what_scikit_learn_does(kind, peer):
    y = truth(X)
    peer.fit((X - X.mean(0)) / X.std(0), (y - y.mean()) / y.std())
    expected = y.mean() + y.std() * peer.predict((NEW - X.mean(0)) / X.std(0))
    state = fit_regressor(kind, X, y).state()
    assert all(array.dtype != object for array in state.values())
    np.testing.assert_allclose(restore_regressor(state).predict(NEW), expected, rtol=1e-9)


def test_small_trees_and_the_ridge_agree_with_scikit_learn():
    y = truth(X)
    scaled, target = (X - X.mean(0)) / X.std(0), (y - y.mean()) / y.std()
    boosting = ensemble.GradientBoostingRegressor(init="zero", max_depth=2, min_samples_leaf=3)
    ridge = linear_model.RidgeCV(alphas=np.logspace(-3, 4, 15))
    for ours, peer in [
        (fit_regressor("small-boosting", X, y, trees=100, rate=0.1), boosting),
        (fit_regressor("elm", X, y, hidden=0), ridge),
    ]:
        expected = y.mean() + y.std() * peer.fit(scaled, target).predict(scaled)
        np.testing.assert_allclose(ours.predict(X), expected, rtol=1e-6)
    forest = ensemble.RandomForestRegressor(200, min_samples_leaf=3, random_state=0).fit(X, y)
    apart = fit_regressor("small-forest", X, y, trees=200).predict(NEW) - forest.predict(NEW)
    assert apart.std() < 0.1 * y.std()


@pytest.mark.parametrize("kind", ["elm", "gp"])
def test_smooth_regressors_learn(kind):
    errors = fit_regressor(kind, X, truth(X)).predict(NEW) - truth(NEW)
    assert errors.std() < 0.3 * truth(NEW).std()


def test_selection_finds_the_real_features_among_many():
    x = np.random.default_rng(1).normal(size=(48, 35))
    y = 3 * x[:, 7] - 2 * x[:, 20] + np.random.default_rng(2).normal(0, 0.5, 48)
    assert np.argwhere(select_forward(x, y)).tolist() == [[7, 0], [20, 1]]


def test_selection_averages_features_that_do_equally_well():
    random = np.random.default_rng(3)
    x, glucose = random.normal(size=(48, 10)), random.normal(0, 10, 48)
    x[:, 2] += glucose
    x[:, 5] -= glucose
    weights = select_forward(x, glucose + random.normal(0, 2, 48))
    assert np.sign(weights.T).tolist() == [[0, 0, 1, 0, 0, -1, 0, 0, 0, 0]]
