"""What a training run is given: its schedule, and what each epoch draws."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from glucopulse.sdk.methods.networks.network import Rows
from glucopulse.sdk.values.arrays import Floats, Indices

_FEWEST_BATCHES = 6


@dataclass(frozen=True)
class Schedule:
    """How to train. It stops after `patience` epochs with no better validation loss.

    An epoch draws `rows_per_recording` inputs for each recording, so a long recording counts no
    more than a short one. `balance` draws each class equally often.
    """

    epochs: int = 20
    batch_size: int = 32
    learning_rate: float = 1e-3
    patience: int = 5
    rows_per_recording: int = 4
    balance: bool = False


@dataclass(frozen=True, eq=False)
class Dataset:
    """Each recording's inputs and its target: a class index, or a value where `classes` is 0."""

    rows: Sequence[Rows]
    targets: Floats
    classes: int

    def subset(self, indices: Indices) -> "Dataset":
        """These recordings alone."""
        return Dataset([self.rows[index] for index in indices], self.targets[indices], self.classes)

    def class_shares(self, weights: Floats | None = None) -> Floats:
        """The share of the recordings, or of their weights, that each class has."""
        totals = np.bincount(self.targets.astype(np.intp), weights, self.classes)
        shares: Floats = totals / totals.sum()
        return shares

    def chances(self, balance: bool) -> Floats:
        """How likely each recording is to be drawn."""
        weights = np.ones(len(self.rows))
        if balance and self.classes:
            weights /= self.class_shares()[self.targets.astype(np.intp)]
        chances: Floats = weights / weights.sum()
        return chances

    def epoch(
        self, schedule: Schedule, rng: np.random.Generator
    ) -> Iterator[tuple[NDArray[np.float32], Floats]]:
        """Batches of inputs with their targets."""
        draws = sum(min(len(rows), schedule.rows_per_recording) for rows in self.rows)
        batches = max(round(draws / schedule.batch_size), _FEWEST_BATCHES)
        shape = (batches, schedule.batch_size)
        for drawn in rng.choice(len(self.rows), shape, p=self.chances(schedule.balance)):
            inputs = [self.rows[index][rng.integers(len(self.rows[index]))] for index in drawn]
            yield np.array(inputs, dtype=np.float32), self.targets[drawn]

    def sample(self, per_recording: int) -> tuple[NDArray[np.float32], Floats]:
        """Evenly spaced inputs of every recording, with their targets."""
        picked = [evenly(rows, per_recording) for rows in self.rows]
        targets = np.repeat(self.targets, [len(rows) for rows in picked])
        return np.concatenate(picked, dtype=np.float32), targets


def evenly(rows: Rows, most: int) -> Rows:
    """At most this many rows, spread from first to last."""
    if len(rows) <= most:
        return rows
    return rows[np.linspace(0, len(rows) - 1, most).round().astype(np.intp)]
