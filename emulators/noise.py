"""Seeded noise as a function of time, so that a signal is the same however it is cut up."""

import zlib

import numpy as np

from glucopulse.sdk.values.arrays import Floats, Indices


class Noise:
    """Independent named streams from one seed."""

    def __init__(self, seed: int) -> None:
        self._seed = seed

    def uniform(self, name: str, steps: Floats | Indices) -> Floats:
        """A value between 0 and 1 for each whole number in `steps`."""
        stream = zlib.crc32(f"{self._seed}/{name}".encode()) << 32
        # The SplitMix64 generator, entered at the step instead of run up to it.
        bits = np.floor(steps).astype(np.int64).view(np.uint64) + np.uint64(stream)
        bits *= np.uint64(0x9E3779B97F4A7C15)
        for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(multiplier)
        bits ^= bits >> np.uint64(31)
        values: Floats = ((bits >> np.uint64(11)).astype(np.float64) + 0.5) / 2.0**53
        return values

    def normal(self, name: str, steps: Floats) -> Floats:
        """A standard normal value for each whole number in `steps`."""
        radius = np.sqrt(-2 * np.log(self.uniform(name, steps)))
        values: Floats = radius * np.cos(2 * np.pi * self.uniform(f"{name}/angle", steps))
        return values

    def bounded(self, name: str, steps: Floats) -> Floats:
        """Like `normal`, but within two SDs, for what has no freak values."""
        return np.clip(self.normal(name, steps), -2, 2)

    def trait(self, name: str) -> float:
        """One `bounded` value for the seed."""
        return float(self.bounded(name, np.zeros(1))[0])

    def smooth(self, name: str, seconds: Floats, period_s: float) -> Floats:
        """Noise of about unit SD that takes `period_s` to wander to an unrelated value."""
        position = seconds / period_s
        knots, knot_of = np.unique(np.floor(position), return_inverse=True)
        before, after = self.normal(name, np.stack([knots, knots + 1]))[:, knot_of]
        eased = (1 - np.cos(np.pi * (position - knots[knot_of]))) / 2
        values: Floats = 1.15 * (before + (after - before) * eased)
        return values
