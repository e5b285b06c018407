"""Heartbeats that beat detectors get wrong."""

from dataclasses import dataclass

import numpy as np

from glucopulse.emulators.noise import Noise
from glucopulse.sdk.values.arrays import Floats


@dataclass(frozen=True)
class Rhythm:
    """A rate, with what is unusual at it. `jitter` moves each beat by up to that share of one."""

    bpm: float
    jitter: float = 0.02
    every_other_height: float = 1.0
    reflection_s: float = 0.43
    least_reflection: float = 0.0
    t_wave_mv: float | None = None

    @property
    def squeeze(self) -> float:
        """How much the waves shorten to fit a fast beat."""
        return min(1, 95 / self.bpm)

    def beats(self, noise: Noise, seconds: Floats) -> tuple[Floats, Floats]:
        """The seconds since each nearby R peak and its pulse's height, a row per beat."""
        numbers = np.floor(seconds * self.bpm / 60) + np.arange(-2, 2)[:, None]
        peaks = numbers + self.jitter * (2 * noise.uniform("rhythm", numbers) - 1)
        return seconds - peaks * 60 / self.bpm, np.where(numbers % 2, self.every_other_height, 1)


RHYTHMS = {
    "alternating-pulse": Rhythm(140, every_other_height=0.7),
    "late-dicrotic-wave": Rhythm(50, reflection_s=0.62, least_reflection=0.5),
    "tall-t-wave": Rhythm(65, t_wave_mv=2.2),
    "irregular-rhythm": Rhythm(130, jitter=0.25),
    "very-fast-rhythm": Rhythm(270),
}
