"""Noticing input unlike that which a model was fitted on."""

from dataclasses import dataclass

import numpy as np

from glucopulse.sdk.values.arrays import Arrays, Floats, Mask


@dataclass(frozen=True, eq=False)
class Novelty:
    """A box around the training rows. A row is unfamiliar if too many features lie outside it."""

    lowest: Floats
    highest: Floats
    tolerated: int

    @classmethod
    def fit(cls, x: Floats, *, margin: float = 0.5, share: float = 0.25) -> "Novelty":
        """Widen each feature's range by `margin` times itself; let `share` of them exceed that."""
        lowest, highest = x.min(axis=0), x.max(axis=0)
        slack = margin * (highest - lowest) + 1e-9 * np.abs(highest)
        return cls(lowest - slack, highest + slack, int(share * x.shape[1]))

    def unfamiliar(self, x: Floats) -> Mask:
        """Which rows are unlike the training rows."""
        inside = (x >= self.lowest) & (x <= self.highest)
        unfamiliar: Mask = (~inside).sum(axis=1) > self.tolerated
        return unfamiliar

    def state(self) -> Arrays:
        """Everything that `restore` needs."""
        return {name: np.asarray(value) for name, value in vars(self).items()}

    @classmethod
    def restore(cls, state: Arrays) -> "Novelty":
        """Rebuild from `state`."""
        return cls(state["lowest"], state["highest"], int(state["tolerated"]))
