"""The straight line that carries every sub-model beyond the calibrated range."""

from dataclasses import dataclass

import numpy as np

from glucopulse.sdk.methods.regressors import Regressor, fit_regressor, restore_regressor
from glucopulse.sdk.methods.selection import select_forward
from glucopulse.sdk.values.arrays import Arrays, Floats, nest, unnest

_STRAY_MISS = 4.5  # Times the median miss: three standard deviations.


@dataclass(frozen=True, eq=False)
class Line:
    """Ridge regression on a few selected inputs, and the least and most that it was fitted to."""

    selection: Floats
    ridge: Regressor
    ends: Floats

    @classmethod
    def fit(cls, x: Floats, y: Floats, offered: Floats) -> "Line":
        """Select among the columns of `x @ offered`."""
        selection = offered @ select_forward(x @ offered, y)
        ridge = fit_regressor("ridge", x @ selection, y)
        along = ridge.predict(x @ selection)
        # One jolted recording that reads as a low must not make lows count as seen.
        misses = np.abs(along - y)
        sound = along[misses <= _STRAY_MISS * np.sort(misses)[len(y) // 2]]
        return cls(selection, ridge, np.array([sound.min(), sound.max()]))

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """Each row's value, and how far that lies beyond the fitted range."""
        along = self.ridge.predict(x @ self.selection)
        return along, along - np.clip(along, *self.ends)

    def state(self) -> Arrays:
        """Everything that `restore` needs."""
        return nest("trend", self.ridge.state()) | {"selection": self.selection, "range": self.ends}

    @classmethod
    def restore(cls, state: Arrays) -> "Line":
        """Rebuild from `state`."""
        return cls(state["selection"], restore_regressor(unnest("trend", state)), state["range"])
