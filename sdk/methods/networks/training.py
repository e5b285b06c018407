"""What a training run is given: its schedule, its validation split and what each epoch draws."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods.base import Example
from glucopulse.sdk.methods.folds import held_out_folds
from glucopulse.sdk.methods.networks.network import Build, Network, Rows, as_trained
from glucopulse.sdk.support.extras import import_extra
from glucopulse.sdk.support.progress import Progress, no_progress
from glucopulse.sdk.values.arrays import Floats, Indices

_VALIDATION_FOLDS = 5
_FEWEST_BATCHES = 6
_FEWEST_PEOPLE_TO_HOLD_OUT = 4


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


def train_network(
    build: Build,
    examples: Sequence[Example],
    rows: Sequence[Rows],
    targets: ArrayLike,
    *,
    classes: int = 0,
    schedule: Schedule,
    seed: int = 0,
    start_from: Network | None = None,
    progress: Progress = no_progress,
    task: str = "Training",
) -> Network:
    """Train on each example's `rows` and target, and keep the epoch that validates best.

    The layers return one tensor. Its first `classes` columns are class scores, or with no classes
    its first column is the value. Further columns are features, which the loss ignores.
    """
    if len(examples) < 2:
        raise InputError(
            f"Training a network needs at least 2 usable recordings, not {len(examples)}: some "
            "are held out to decide when to stop. Add recordings.",
            reason="too-few-pairs",
        )
    start = as_trained(start_from) if start_from else None
    import_extra("torch", "train")
    from glucopulse.sdk.methods.networks.loop import fit

    dataset = Dataset(rows, np.asarray(targets, dtype=np.float64), classes)
    held_out = validation_split(examples, dataset)
    training = dataset.subset(np.setdiff1d(np.arange(len(examples)), held_out))
    return fit(
        build,
        training,
        dataset.subset(held_out),
        schedule,
        seed,
        start,
        lambda epoch: progress(task, epoch, schedule.epochs),
    )


def validation_split(examples: Sequence[Example], dataset: Dataset) -> Indices:
    """About a fifth of the recordings: whole people, or with few people a block of time.

    Of the possible parts it takes the one most like the whole, so that neither side lacks a class
    or an end of the range if that can be helped.
    """
    if len({example.subject for example in examples}) < _FEWEST_PEOPLE_TO_HOLD_OUT:
        examples = [dataclasses.replace(example, subject="") for example in examples]
    folds = held_out_folds(examples, _VALIDATION_FOLDS)
    whole = np.sort(dataset.targets)

    def unlikeness(fold: Indices) -> tuple[int, float]:
        rest = np.delete(dataset.targets, fold)
        classes_lost = len(np.setdiff1d(whole, rest)) if dataset.classes else 0
        below = np.searchsorted(np.sort(dataset.targets[fold]), whole, "right") / len(fold)
        expected = np.searchsorted(whole, whole, "right") / len(whole)
        return classes_lost, float(np.abs(below - expected).mean())

    return min(folds, key=unlikeness)


def evenly(rows: Rows, most: int) -> Rows:
    """At most this many rows, spread from first to last."""
    if len(rows) <= most:
        return rows
    return rows[np.linspace(0, len(rows) - 1, most).round().astype(np.intp)]
