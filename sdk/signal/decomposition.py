"""Variational mode decomposition (Dragomiretskiy and Zosso 2014, doi:10.1109/TSP.2013.2288675).

Mirroring a signal and taking its FFT is a type-II cosine transform up to a phase per bin, and each
VMD update multiplies by a real gain. So the iteration runs in place on N real coefficients.
"""

import math
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.signal.samples import as_samples
from glucopulse.sdk.signal.vmd_kernel import sweep_for
from glucopulse.sdk.support.limits import MAX_VALUES
from glucopulse.sdk.values.arrays import Floats


@dataclass(frozen=True, eq=False)
class Decomposition:
    """What `vmd` gives.

    Attributes:
        modes: A row per mode and a column per sample, in rising order of frequency.
        centres: Each mode's centre frequency, in cycles a sample.
        iterations: How many were run.
    """

    modes: Floats
    centres: Floats
    iterations: int


def vmd(
    x: ArrayLike, modes: int = 6, alpha: float = 2000, tol: float = 0, max_iterations: int = 498
) -> Decomposition:
    """Split a signal into narrow-band modes, by variational mode decomposition.

    With the defaults this equals `vmdpy.VMD(x, 2000, tau=0, K=6, DC=0, init=1, tol=0)`, except
    that the modes are sorted and an odd length is kept.

    Args:
        x: One channel's samples.
        modes: How many.
        alpha: A larger one makes them narrower.
        tol: Stop once they change by less than this share of the signal's energy, so that the
            result scales with the signal. 0 runs every iteration.
        max_iterations: The most to run.

    Raises:
        InputError: A setting is out of range, or `x` is not one row of numbers, or is too short or
            too long.

    Examples:
        >>> import numpy as np
        >>> from glucopulse.sdk.signal import vmd
        >>> turns = 2 * np.pi * np.arange(1000) / 100  # Ten seconds at 100 Hz.
        >>> (100 * vmd(np.sin(2 * turns) + np.sin(20 * turns), modes=2).centres).round().tolist()
        [2.0, 20.0]
    """
    samples = as_samples(x)
    _check(samples, modes, alpha, tol, max_iterations)
    scale = np.abs(samples).max() or 1.0
    spectra, centres, iterations = decompose_spectrum(
        fft.dct(samples / scale), 0.5 * np.arange(modes) / modes, alpha, tol, max_iterations
    )
    # The authors' code, and so vmdpy, fills the Nyquist bin with a copy of the bin below it.
    nyquist = spectra[:, -1:] * math.cos(math.pi / (2 * len(samples))) / (2 * len(samples))
    waves = fft.idct(spectra, overwrite_x=True)
    waves[:, 0::2] -= nyquist
    waves[:, 1::2] += nyquist
    waves *= scale
    return Decomposition(waves, centres, iterations)


def decompose_spectrum(
    spectrum: Floats, first_centres: Floats, alpha: float, tol: float, max_iterations: int
) -> tuple[Floats, Floats, int]:
    """VMD of cosine coefficients: each mode's coefficients, its centre, and the iterations run."""
    sweep = sweep_for(len(first_centres) * len(spectrum) * max_iterations)
    residual, centres = spectrum.copy(), first_centres.copy()
    spectra = np.zeros((len(centres), len(spectrum)))
    frequencies = np.arange(len(spectrum)) / (2 * len(spectrum))
    settled = tol * (spectrum @ spectrum)
    iterations = 0
    while iterations < max_iterations:
        iterations += 1
        if sweep(spectra, residual, centres, frequencies, float(alpha)) < settled:
            break
    order = np.argsort(centres, kind="stable")
    return spectra[order], centres[order], iterations


def joint_gains(
    spectra: Floats, frequencies: Floats, first_centres: Floats, alpha: float, sweeps: int
) -> Floats:
    """VMD of several channels with shared centres (Rehman and Aftab 2019), as a gain per mode.

    A row of gains times a channel's coefficients is that mode of the channel. For given centres,
    the modes that VMD settles on have a closed form, so only the centres are iterated.
    """
    power, centres = (spectra**2).sum(axis=0), first_centres
    for _ in range(sweeps + 1):
        gains = 1 / (alpha * (frequencies - centres[:, None]) ** 2 + 1e-9)
        gains /= 1 + gains.sum(axis=0)
        energies = gains**2 * power
        centres = energies @ frequencies / energies.sum(axis=1)
    settled: Floats = gains
    return settled


def _check(samples: Floats, modes: int, alpha: float, tol: float, max_iterations: int) -> None:
    for name, count in (("modes", modes), ("max_iterations", max_iterations)):
        if not isinstance(count, Integral) or count < 1:
            raise InputError(f"{name} must be a whole number of at least 1, not {count!r}.")
    if not (0 < alpha < math.inf and 0 <= tol < math.inf):
        raise InputError(f"alpha must be above 0 and tol at least 0, not {alpha} and {tol}.")
    if len(samples) < max(modes, 2):
        raise InputError(
            f"VMD into {modes} modes needs at least {max(modes, 2)} samples, not {len(samples)}.",
            reason="too-short",
        )
    if modes * len(samples) > MAX_VALUES:
        raise InputError(
            f"{modes} modes of {len(samples):,} samples pass the limit of {MAX_VALUES:,} values. "
            "Decompose the signal in windows.",
            reason="too-large",
        )
    if not np.isfinite(samples).all():
        raise InputError(
            f"Sample {np.argmin(np.isfinite(samples))} is NaN or infinite, and VMD needs every "
            "sample. Fill the gap, or decompose the parts on each side of it."
        )
