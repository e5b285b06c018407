"""Cubic smoothing of training rows under three norms: Wei 2023, section 2.3.5."""

import numpy as np
from scipy.optimize import linprog

from glucopulse.sdk.values.arrays import Floats

NORMS = ("l1", "l2", "linf")
TARGETS = ("features", "references", "both", "none")
_DEGREE = 3
_OPTIONS = {"presolve": False}


def smooth_rows(features: Floats, glucose: Floats, norm: str, target: str) -> tuple[Floats, Floats]:
    """Smooth features, references, both or neither.

    A feature becomes a cubic of the references. The references become the mean of their cubics
    of each feature. Either way the references are read, so this is for training rows alone.
    """
    smooth_features, smooth_glucose = features, glucose
    if target in ("features", "both"):
        smooth_features = np.column_stack([cubic_fit(glucose, x, norm) for x in features.T])
    if target in ("references", "both"):
        smooth_glucose = np.mean([cubic_fit(x, glucose, norm) for x in features.T], axis=0)
    return smooth_features, smooth_glucose


def cubic_fit(x: Floats, y: Floats, norm: str) -> Floats:
    """The values at `x` of the cubic that lies nearest to `y` under this norm."""
    basis = _cubics(x)
    least_squares: Floats = basis @ (basis.T @ y)
    residual = y - least_squares
    scale = np.abs(residual).max()
    if norm == "l2" or scale <= 1e-12 * np.abs(y).max():
        return least_squares
    # The solver's tolerances are absolute, so it is given a problem of unit size.
    nearest = _least_absolute if norm == "l1" else _least_maximum
    fitted: Floats = least_squares + scale * basis @ nearest(basis, residual / scale)
    return fitted


def _cubics(x: Floats) -> Floats:
    """An orthonormal basis of the cubics at `x`, smaller where `x` has under four values."""
    powers = np.vander((x - x.mean()) / (np.ptp(x) or 1), _DEGREE + 1)
    vectors, strengths, _ = np.linalg.svd(powers, full_matrices=False)
    basis: Floats = vectors[:, strengths > 1e-9 * strengths[0]]
    return basis


def _least_absolute(basis: Floats, y: Floats) -> Floats:
    """The dual programme has four constraints, where the paper's form has two for every row."""
    dual = linprog(
        -y, A_eq=basis.T, b_eq=np.zeros(basis.shape[1]), bounds=(-1, 1), options=_OPTIONS
    )
    coefficients: Floats = -dual.eqlin.marginals
    return coefficients


def _least_maximum(basis: Floats, y: Floats) -> Floats:
    """The dual again: weights on the rows above and below the cubic, which add up to 1."""
    dual = linprog(
        np.concatenate([-y, y]),
        A_eq=np.vstack([np.hstack([basis.T, -basis.T]), np.ones(2 * len(y))]),
        b_eq=np.append(np.zeros(basis.shape[1]), 1),
        options=_OPTIONS,
    )
    coefficients: Floats = -dual.eqlin.marginals[:-1]
    return coefficients
