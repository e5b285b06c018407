"""The straight line that carries every sub-model beyond the calibrated range."""

from dataclasses import dataclass

import numpy as np

from glucopulse.sdk.methods.regressors import Regressor, fit_regressor, restore_regressor
from glucopulse.sdk.methods.selection import select_forward
from glucopulse.sdk.values.arrays import Arrays, Floats, Mask, nest, unnest

_STRAY_MISS = 4.5  # Times the median miss: three standard deviations.
_NONE_HELD = np.empty((2, 0))


@dataclass(frozen=True, eq=False)
class Line:
    """Ridge regression on a few selected inputs, and the least and most that it was fitted to.

    The last inputs are held to `held_ends`, which has a column for each of those.
    """

    selection: Floats
    ridge: Regressor
    ends: Floats
    held_ends: Floats

    @classmethod
    def fit(cls, x: Floats, y: Floats, offered: Floats, population: bool = False) -> "Line":
        """Select among the columns of `x @ offered`.

        In a `population` only the first input may lead beyond the range. The others mostly correct
        for how people differ, and some people lie very far out in them.
        """
        selection = offered @ select_forward(x @ offered, y)
        inputs = x @ selection
        ridge = fit_regressor("ridge", inputs, y)
        held_ends = np.sort(inputs[:, 1:], axis=0)[[0, -1]] if population else _NONE_HELD
        return cls(selection, ridge, np.sort(ridge.predict(inputs))[[0, -1]], held_ends)

    def predict(self, x: Floats) -> tuple[Floats, Floats]:
        """Each row's value, and how far that lies beyond the fitted range."""
        inputs = x @ self.selection
        if held := self.held_ends.shape[1]:
            inputs[:, -held:] = inputs[:, -held:].clip(*self.held_ends)
        along = self.ridge.predict(inputs)
        return along, along - np.clip(along, *self.ends)

    def sound(self, x: Floats, y: Floats) -> Mask:
        """Every row but those that it misses badly and that read beyond all the others."""
        along = self.predict(x)[0]
        misses = np.abs(along - y)
        near = along[misses <= _STRAY_MISS * np.sort(misses)[len(y) // 2]]
        return np.asarray((along >= near.min()) & (along <= near.max()))

    def state(self) -> Arrays:
        """Everything that `restore` needs."""
        own = {"selection": self.selection, "range": self.ends, "held_ends": self.held_ends}
        return nest("trend", self.ridge.state()) | own

    @classmethod
    def restore(cls, state: Arrays) -> "Line":
        """Rebuild from `state`."""
        ridge = restore_regressor(unnest("trend", state))
        return cls(state["selection"], ridge, state["range"], state.get("held_ends", _NONE_HELD))
