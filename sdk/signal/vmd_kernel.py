"""One sweep of VMD over real cosine coefficients: compiled by numba, or in numpy without it.

A sweep updates `modes`, `residual` and `centres` in place and returns the squared change of the
modes. Coefficient j of n lies at j / 2n cycles a sample.
"""

from collections.abc import Callable
from functools import cache
from typing import TypeAlias

from glucopulse.sdk.values.arrays import Floats

Sweep: TypeAlias = Callable[[Floats, Floats, Floats, Floats, float], float]

_UPDATES_WORTH_COMPILING = 5_000_000
_updates_asked = 0


def numpy_sweep(
    modes: Floats, residual: Floats, centres: Floats, frequencies: Floats, alpha: float
) -> float:
    """The sweep as whole-array operations."""
    change = 0.0
    for k, mode in enumerate(modes):
        step = (residual + mode) / (1 + alpha * (frequencies - centres[k]) ** 2) - mode
        mode += step
        residual -= step
        change += step @ step
        if (energy := mode @ mode) > 0:
            centres[k] = (frequencies * mode) @ mode / energy
    return change


def _fused_sweep(
    modes: Floats, residual: Floats, centres: Floats, frequencies: Floats, alpha: float
) -> float:
    change = 0.0
    for k in range(len(modes)):
        mode, centre = modes[k], centres[k]
        energy = moment = 0.0
        for j in range(len(mode)):
            available = residual[j] + mode[j]
            updated = available / (1 + alpha * (frequencies[j] - centre) ** 2)
            change += (updated - mode[j]) ** 2
            mode[j] = updated
            residual[j] = available - updated
            energy += updated**2
            moment += frequencies[j] * updated**2
        if energy > 0:
            centres[k] = moment / energy
    return change


def sweep_for(updates: int) -> Sweep:
    """The numpy sweep, until this process has had enough work for it to repay loading numba."""
    global _updates_asked
    _updates_asked += updates
    return numpy_sweep if _updates_asked < _UPDATES_WORTH_COMPILING else fastest_sweep()


@cache
def fastest_sweep() -> Sweep:
    """The compiled sweep, or the numpy one where numba cannot be imported."""
    try:
        import numba
    except (ImportError, OSError):
        return numpy_sweep
    # These let the sums be vectorised, and keep every other rule of IEEE arithmetic.
    options = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy", "nogil": True}
    try:
        sweep: Sweep = numba.njit(cache=True, **options)(_fused_sweep)
    except RuntimeError:
        # Neither the installation nor the user's cache folder can be written to.
        sweep = numba.njit(**options)(_fused_sweep)
    return sweep
