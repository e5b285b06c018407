"""Methods and plain peers, answering for recordings that they were not fitted on."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from glucopulse.sdk.methods import Example, Method
from glucopulse.sdk.values.arrays import Floats, Indices

Answer = Callable[[Indices, Floats, Indices], Floats]
"""From the training rows, their targets and the test rows, to a number for each test row."""

_KERNELS = 500
_THINNING = 4


def answers_by_fold(answer: Answer, targets: Floats, fold_of: Indices) -> Floats:
    """Each row's answer from a fit to the other folds."""
    answers = np.empty(len(targets))
    for fold in np.unique(fold_of):
        train, test = np.flatnonzero(fold_of != fold), np.flatnonzero(fold_of == fold)
        answers[test] = answer(train, targets[train], test)
    return answers


def by_method(method: Method, examples: Sequence[Example]) -> Answer:
    """The method, with the target in the place of glucose. A classifier gives the chance of a 1."""

    def told(example: Example, target: float) -> Example:
        if method.classifies:
            return replace(example.blinded(), label=str(int(target)))
        return replace(example.blinded(), glucose_mg_dl=target)

    def answer(train: Indices, targets: Floats, test: Indices) -> Floats:
        model = method.fit(list(map(told, [examples[i] for i in train], targets)))
        said = model.predict([examples[i].blinded() for i in test])
        return np.asarray(
            said.glucose_mg_dl if said.probabilities is None else said.probabilities[:, 1]
        )

    return answer


def by_ridge(x: Floats) -> Answer:
    """A straight line through every standardised column."""
    line = make_pipeline(StandardScaler(), RidgeCV(np.logspace(-1, 5, 13)))
    return lambda train, targets, test: line.fit(x[train], targets).predict(x[test])


def by_extra_trees(x: Floats) -> Answer:
    """Extra trees as scikit-learn sets them."""
    trees = ExtraTreesRegressor(random_state=0)
    return lambda train, targets, test: trees.fit(x[train], targets).predict(x[test])


def by_mean(train: Indices, targets: Floats, test: Indices) -> Floats:
    """The guess without a sensor."""
    return np.full(len(test), targets.mean())


def random_kernels(pulses: Sequence[Floats]) -> Floats:
    """How high and how often pulses at 200 Hz excite random dilated kernels, as in ROCKET."""
    random = np.random.default_rng(0)
    kernels = np.zeros((_KERNELS, 49))
    for kernel in kernels:
        weights, step = random.normal(size=9), random.integers(1, 7)
        kernel[: 9 * step : step] = weights - weights.mean()
    biases, rows = random.uniform(-1, 1, _KERNELS), []
    for pulse in pulses:
        wave = pulse[::_THINNING] / pulse.std()
        responses = np.lib.stride_tricks.sliding_window_view(wave, 49) @ kernels.T
        rows.append(np.append(responses.max(axis=0), (responses > biases).mean(axis=0)))
    return np.array(rows)
