"""A Choquet integral over each model's last seven outputs, then error weights: Li 2023, II-D."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from glucopulse.sdk.methods.base import Example
from glucopulse.sdk.methods.choquet import (
    choquet,
    error_weights,
    fit_lattice_measure,
    leader_measure,
)
from glucopulse.sdk.methods.folds import in_time_order
from glucopulse.sdk.values.arrays import Floats, Mask

OUTPUTS = 7
# The lattice has 126 free values, which fewer recordings than this would only memorise.
_FEWEST_FOR_LATTICE = 250
_LATEST_WEIGHTS = (1 / OUTPUTS, 0.3, 0.5, 0.75, 1.0)
_EXPONENTS = (1.0, 0.7, 1.4)


def recent_outputs(
    examples: Sequence[Example], outputs: Sequence[Floats], lends: Mask, memory_s: float
) -> Floats:
    """The last seven outputs up to each example's last window: [example, newest first, model].

    They reach back into the same person's recordings of the last `memory_s`, where `lends` allows.
    Places left empty take the mean of the rest, so one window alone is left as it is.
    """
    recent = np.empty((len(examples), OUTPUTS, outputs[0].shape[1]))
    order = in_time_order(examples)
    for place, position in enumerate(order):
        now, rows = examples[position], list(outputs[position][::-1])
        for earlier in order[:place][::-1]:
            then = examples[earlier]
            if len(rows) >= OUTPUTS or then.subject != now.subject or not (now.time and then.time):
                break
            age_s = now.time.timestamp() - then.time.timestamp()
            if age_s > memory_s:
                break
            if age_s > 0 and lends[earlier]:
                rows.extend(outputs[earlier][::-1])
        recent[position] = np.mean(rows[:OUTPUTS], axis=0)
        recent[position, : len(rows)] = rows[:OUTPUTS]
    return recent


@dataclass(frozen=True, eq=False)
class Fusion:
    """A fuzzy measure and a weight for each model."""

    measures: Floats
    weights: Floats

    @classmethod
    def fit(cls, recent: Floats, glucose: Floats) -> "Fusion":
        """Fit to `recent_outputs` of held-out recordings."""
        measures = np.array([_fit_measure(outputs, glucose) for outputs in _by_model(recent)])
        errors = _integrals(recent, measures) - glucose[:, None]
        return cls(measures, error_weights((errors**2).mean(axis=0)))

    def fuse(self, recent: Floats) -> tuple[Floats, Floats]:
        """The estimates, and the integrals that they are the weighted mean of."""
        integrals = _integrals(recent, self.measures)
        return integrals @ self.weights, integrals


def _fit_measure(outputs: Floats, glucose: Floats) -> Floats:
    """The plain mean comes first, so it stands where the recordings give nothing to choose by."""
    measure = min(
        (
            leader_measure(OUTPUTS, weight, power)
            for weight in _LATEST_WEIGHTS
            for power in _EXPONENTS
        ),
        key=lambda tried: round(float(((choquet(outputs, tried) - glucose) ** 2).mean()), 6),
    )
    if (np.ptp(outputs, axis=1) > 0).sum() < _FEWEST_FOR_LATTICE:
        return measure
    return fit_lattice_measure(outputs, glucose, start=measure, steps=50)


def _by_model(recent: Floats) -> Floats:
    return np.moveaxis(recent, 2, 0)


def _integrals(recent: Floats, measures: Floats) -> Floats:
    return np.column_stack(list(map(choquet, _by_model(recent), measures)))
