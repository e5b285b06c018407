"""Fusion by glucose region: each range goes to the model that won there. Wei 2023, 2.3.8."""

from dataclasses import dataclass

import numpy as np

from glucopulse.sdk.values.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Regions:
    """`edges` divide the glucose axis; `models` gives the column to use in each part."""

    edges: Floats
    models: Indices

    @classmethod
    def fit(cls, held_out: Floats, glucose: Floats, threshold: float) -> "Regions":
        """Find regions from held-out estimates, a column per model.

        Going up through the references, each is won by the model with the least error. A model's
        accumulated probability is the share of all its wins that fall in the open region. When one
        passes `threshold`, the region closes and goes to the model with the most wins in it.
        """
        levels, level_of = np.unique(glucose, return_inverse=True)
        wins = np.zeros((len(levels), held_out.shape[1]))
        np.add.at(wins, (level_of, np.abs(held_out - glucose[:, None]).argmin(axis=1)), 1)
        enough = threshold * wins.sum(axis=0)
        edges, models = [], []
        accumulated = np.zeros(held_out.shape[1])
        for level, won in enumerate(wins[:-1]):
            accumulated += won
            if (accumulated > enough).any():
                edges.append((levels[level] + levels[level + 1]) / 2)
                models.append(accumulated.argmax())
                accumulated[:] = 0
        models.append((accumulated + wins[-1]).argmax())
        return cls(np.array(edges, dtype=np.float64), np.array(models, dtype=np.intp))

    def fuse(self, estimates: Floats) -> Floats:
        """For each row, the estimate of the model whose region holds the row's mean."""
        region = np.searchsorted(self.edges, estimates.mean(axis=1))
        fused: Floats = estimates[np.arange(len(estimates)), self.models[region]]
        return fused
