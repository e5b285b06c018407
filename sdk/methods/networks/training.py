"""Training a network, with part of the recordings held out to decide when to stop."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods.base import Example
from glucopulse.sdk.methods.folds import held_out_folds
from glucopulse.sdk.methods.networks.dataset import Dataset, Schedule
from glucopulse.sdk.methods.networks.network import Build, Network, Rows, as_trained
from glucopulse.sdk.support.extras import import_extra
from glucopulse.sdk.support.progress import Progress, no_progress
from glucopulse.sdk.values.arrays import Indices

_VALIDATION_FOLDS = 5
_FEWEST_PEOPLE_TO_HOLD_OUT = 4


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
