"""The pulse's strength in each channel, its colour, measured through motion by a joint VMD.

Motion that happens to keep time with the beats passes for pulse and changes its colour. But it
fills only some moments and some frequencies. So the channels are decomposed into shared modes, and
in each mode what lies above a threshold is shrunk before the colour is measured. The modes' answers
are then pooled by how sure each is, which also says how sure the whole is.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from glucopulse.sdk.signal.decomposition import joint_gains
from glucopulse.sdk.signal.periodic import Mixtures, Pulse
from glucopulse.sdk.values.arrays import Floats

# In heart rates. The modes between the harmonics draw off the motion there.
_FIRST_CENTRES = np.array([0.5, 1, 1.5, 2, 2.5, 3, 4, 5, 6])
_HIGHEST_CENTRE_HZ = 8.5
_ALPHA_S2 = 16.0
_SWEEPS = 10
THRESHOLDS = np.geomspace(0.1, 3, 6)
"""Those that are tried for each mode, as shares of the pulse's amplitude in it."""
_MOMENT_S = 1.2
# How long a mode's motion stays like itself.
_COHERENT_S = 1.5
_INDEPENDENT_S = 3.0
# In real pulses, harmonic n differs in colour from the whole by about n + 1 times this.
_OWN_COLOUR = 0.01
_ROUNDS = 3

Waves = NDArray[np.complex128]


@dataclass(frozen=True, eq=False)
class Coloured:
    """Each channel's pulse as a row of cosine coefficients.

    `doubts` has a column for each way in which the logs of the pulses' heights may be off, at one
    standard error.
    """

    spectra: Floats
    doubts: Floats


def coloured(mixtures: Mixtures, pulse: Pulse, *, modes: bool = True) -> Coloured:
    """The pulse as each channel holds it. Without `modes`, the whole band is taken as one."""
    spectra, hz = mixtures.spectra, mixtures.hz
    gains = np.ones((1, len(hz)))
    if modes:
        centres = _FIRST_CENTRES * pulse.heart_hz
        centres = centres[centres < _HIGHEST_CENTRE_HZ]
        gains = joint_gains(spectra, hz, centres, _ALPHA_S2, _SWEEPS)
        # VMD leaves a residual between its modes. Sharing that out keeps the pulse's full height.
        gains /= gains.sum(axis=0)
    powers = (gains * pulse.wave) ** 2
    shares = powers.sum(axis=1) / powers.sum()
    harmonics = powers @ hz / powers.sum(axis=1) / pulse.heart_hz
    spread = (_OWN_COLOUR * (np.maximum(harmonics, 1) + 1)) ** 2
    waves = _analytic(gains[:, None] * np.vstack([pulse.wave, pulse.train, spectra]))
    own, train, channels = waves[:, 0], waves[:, 1], waves[:, 2:].swapaxes(0, 1)
    rate_hz = own.shape[1] / mixtures.seconds

    colour = spectra @ pulse.wave
    by_mode = np.tile(colour[:, None] + 0j, len(gains))
    for _ in range(_ROUNDS):
        # The directions across the colour so far hold motion, or only noise.
        size = np.linalg.norm(colour) / np.sqrt(len(colour))
        across = spectra - np.outer(colour, colour @ spectra) / (colour @ colour)
        directions = np.linalg.eigh(across @ across.T - np.outer(colour, colour))[1][:, 1:]
        rests = np.tensordot(directions.T / size, channels - by_mode[..., None] * own, 1)
        found, variances = _pulse_in(rests, own, train, rate_hz)
        found += directions.T @ (by_mode - colour[:, None]) / size
        weights = 1 / (variances + spread)
        weights /= weights.sum(axis=1, keepdims=True)
        pooled = (weights * found.real).sum(axis=1)
        trust = spread / (variances + spread)
        colour = colour + size * directions @ pooled
        by_mode = colour[:, None] + size * directions @ (trust * (found - pooled[:, None]))

    pulses = fft.dct(_analytic(by_mode @ gains * pulse.wave, 2).real, norm="ortho")
    counts = shares * trust + ((1 - trust) @ shares)[:, None] * weights
    errors = np.sqrt((counts**2 * variances + (counts - shares) ** 2 * spread).sum(axis=1))
    return Coloured(pulses, size * directions * errors / colour[:, None])


def _pulse_in(rests: Waves, own: Waves, train: Waves, rate_hz: float) -> tuple[Waves, Floats]:
    """How much pulse each of rests[direction, mode] holds, and the variance of that.

    Each has its threshold searched, for the least scatter in the answer. Too high a threshold lets
    motion in, and too low a one rests everything on the few quietest moments.
    """
    moment = round(_MOMENT_S * rate_hz)
    power = ndimage.uniform_filter1d(ndimage.uniform_filter1d(_squared(rests), moment), moment)
    floors = THRESHOLDS[:, None, None, None] ** 2 * _squared(own).mean(axis=1, keepdims=True)
    kept = floors / (floors + power)
    # The average beat is the yardstick, since the wave itself shares noise with the channels.
    matches, whole = train.conj() * rests, (train.conj() * own).real
    totals = (kept * whole).sum(axis=-1)
    piece = round(_INDEPENDENT_S * rate_hz / 3)
    pieces = np.add.reduceat(kept * matches, np.arange(0, own.shape[1], piece), axis=-1)
    scatter = _squared(ndimage.uniform_filter1d(pieces, 3)).sum(axis=-1) / totals**2
    best = scatter.argmin(axis=0)[None, ..., None]
    kept = np.take_along_axis(kept, best, axis=0)[0]
    total = (kept * whole).sum(axis=-1)
    leaked = (kept**2 * _squared(train) * power).sum(axis=-1)
    variances = _COHERENT_S * rate_hz * leaked / total**2
    return (kept * matches).sum(axis=-1) / total, variances


def _analytic(spectra: Floats | Waves, density: int = 1) -> Waves:
    """The waves with these cosine coefficients, as complex samples: `density` for every two."""
    count = spectra.shape[-1]
    turned = spectra * np.exp(0.5j * np.pi * np.arange(count) / count) * np.sqrt(2 / count)
    waves: Waves = fft.ifft(turned, density * count, norm="forward")[..., : density * count // 2]
    return waves


def _squared(waves: Waves) -> Floats:
    return waves.real**2 + waves.imag**2
