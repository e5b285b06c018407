"""What a method and the baselines answer on data that they were not fitted on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glucopulse.sdk.accuracy.baselines import baseline_labels, baseline_predictions
from glucopulse.sdk.methods.base import Example, Method, Model
from glucopulse.sdk.methods.folds import held_out_splits, references_of
from glucopulse.sdk.support.progress import Progress, no_progress
from glucopulse.sdk.values.arrays import Arrays, Floats, Indices


@dataclass(frozen=True, eq=False)
class HeldOut:
    """An entry per example: values in mg/dL for a regressor, labels for a classifier."""

    references: NDArray[Any]
    estimates: NDArray[Any]
    baselines: Arrays

    def errors(self, answers: NDArray[Any]) -> Floats:
        """Relative errors for values; 1 for each wrong label."""
        if self.references.dtype.kind == "f":
            relative: Floats = np.abs(answers - self.references) / self.references
            return relative
        wrong: Floats = (answers != self.references).astype(np.float64)
        return wrong


def answers(model: Model, examples: Sequence[Example]) -> NDArray[Any]:
    """A model's value or most likely label for each example."""
    predictions = model.predict([example.blinded() for example in examples])
    if predictions.probabilities is None:
        assert predictions.glucose_mg_dl is not None
        return predictions.glucose_mg_dl
    labels: NDArray[Any] = np.array([glucose_class.label for glucose_class in model.classes])
    likeliest: Indices = predictions.probabilities.argmax(axis=1)
    return labels[likeliest]


def truths(method: Method, examples: Sequence[Example]) -> NDArray[Any]:
    """The right value or label for each example."""
    if method.classifies:
        return np.array([method.label_of(example) for example in examples])
    return references_of(examples)


def hold_out(
    method: Method,
    examples: Sequence[Example],
    *,
    seed: int = 0,
    start_from: Model | None = None,
    progress: Progress = no_progress,
) -> HeldOut:
    """Fit without each person or block of time in turn, and answer for it."""
    references = truths(method, examples)
    splits = list(held_out_splits(examples, method.folds))
    estimates, guesses = [], []
    for done, (training, held) in enumerate(splits):
        progress("Testing on held-out data", done, len(splits))
        train, test = [examples[i] for i in training], [examples[i] for i in held]
        if method.classifies and len(set(references[training])) == 1:
            estimates.append(np.full(len(held), references[training[0]]))
        else:
            estimates.append(answers(method.fit(train, seed=seed, start_from=start_from), test))
        guesses.append(
            baseline_labels(method, train, test)
            if method.classifies
            else baseline_predictions(train, test, method.inputs)
        )
    progress("Testing on held-out data", len(splits), len(splits))
    back = np.argsort(np.concatenate([held for _, held in splits]))
    baselines = {
        name: np.concatenate([fold[name] for fold in guesses])[back]
        for name in guesses[0]
        if all(name in fold for fold in guesses)
    }
    return HeldOut(references, np.concatenate(estimates)[back], baselines)
