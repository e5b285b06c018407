"""What methods share whose fusion is fitted to their own out-of-fold estimates."""

from collections.abc import Sequence

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods.base import Example
from glucopulse.sdk.methods.folds import held_out_splits
from glucopulse.sdk.values.arrays import Indices

_FOLDS = 3
_FEWEST = 4


def inner_splits(examples: Sequence[Example]) -> list[tuple[Indices, Indices]]:
    """Training and held-out positions, without any fold that leaves one example to train on."""
    if len(examples) < _FEWEST:
        raise InputError(
            f"This method needs at least {_FEWEST} usable recordings to fit on, not "
            f"{len(examples)}, because it holds some out to weigh its models. Add recordings.",
            reason="too-few",
        )
    return [split for split in held_out_splits(examples, _FOLDS) if len(split[0]) > 1]
