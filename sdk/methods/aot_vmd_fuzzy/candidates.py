"""What each feature reads from the pulse, and which of them a model may predict from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from glucopulse.sdk.methods.base import Cue
from glucopulse.sdk.methods.pulse_rate import FEATURE as PULSE_RATE
from glucopulse.sdk.methods.selection import slopes_beside, unexplained
from glucopulse.sdk.values.arrays import Floats, Mask

_LEAST_RATIO_SWING = 0.04
_MOST_LEFT_BY_RATIOS = 0.5
_MOST_BEHIND_SHAPE = 4.0


def feature_cues(names: Sequence[str], lowest: Floats, highest: Floats) -> list[frozenset[Cue]]:
    """What each feature reads, given its range. A ratio that hardly moves may only echo shape."""
    moves = highest - lowest >= _LEAST_RATIO_SWING * np.abs(highest + lowest) / 2
    return [frozenset([_cue(name, far)]) for name, far in zip(names, moves, strict=False)]


def _cue(name: str, moves: bool) -> Cue:
    if name == PULSE_RATE:
        return Cue.RATE
    if name.startswith("rhythm/"):
        return Cue.RHYTHM
    return Cue.RATIOS if name.startswith("r/") and moves else Cue.SHAPE


@dataclass(frozen=True, eq=False)
class Candidates:
    """`weights` has a row per feature and a column per candidate, and `cues` an entry for each.

    `as_measured` picks the same features without the correction for pulse rate.
    """

    weights: Floats
    as_measured: Floats
    cues: list[frozenset[Cue]]

    @classmethod
    def offer(cls, x: Floats, y: Floats, cues: Sequence[frozenset[Cue]]) -> "Candidates":
        """The ratios if they will do, else all but the pulse rate.

        A meal and a low both quicken and reshape the pulse, so a model of those reads a low as a
        high. The rate serves only to take its own effect out of the shape and the rhythm.
        """
        ratios, rate = (np.array([own == {cue} for own in cues]) for cue in (Cue.RATIOS, Cue.RATE))
        weights = np.eye(len(cues))
        if rate.all():
            return cls(0 * weights, 0 * weights, [frozenset()] * len(cues))
        if rate.any():
            felt = np.array([own <= {Cue.SHAPE, Cue.RHYTHM} for own in cues])
            weights[rate] -= felt * slopes_beside(x, x[:, rate][:, 0], y)
        bar = min(_MOST_LEFT_BY_RATIOS, _MOST_BEHIND_SHAPE * unexplained(x @ weights[:, ~rate], y))
        kept = ratios if ratios.any() and unexplained(x[:, ratios], y) <= bar else ~rate
        kept_cues = list(compress(cues, kept))
        return cls(weights[:, kept], np.eye(len(cues))[:, kept], kept_cues)

    @cached_property
    def reading(self) -> dict[Cue, Mask]:
        """For each cue, which candidates read it and nothing else."""
        return {cue: np.array([own == {cue} for own in self.cues]) for cue in Cue}
