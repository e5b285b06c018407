"""Error grids: how much harm each wrong value could do, from zone A (none) to E.

Clarke: Clarke et al. 1987, doi:10.2337/diacare.10.5.622. Parkes: Pfützner et al. 2013,
doi:10.1177/193229681300700517. DTS: Klonoff et al. 2024, doi:10.1177/19322968241275701.
The lines come from sources that transcribe these papers; docs/accuracy.md names them.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.values.arrays import Floats

ZONES = ("A", "B", "C", "D", "E")
# Converting from mmol/L leaves a point that is on a line a rounding error to one side of it.
TIE_MG_DL = 1e-9

Line: TypeAlias = tuple[tuple[float, float], ...]
"""Vertices as (reference, estimate) in mg/dL."""
Zones: TypeAlias = NDArray[np.str_]


@dataclass(frozen=True)
class Grid:
    """A grid drawn as the inner edges of zones B, C and so on, above and below the diagonal.

    A point on a line belongs to the safer zone. A line's last segment goes on for ever.
    """

    title: str
    upper: tuple[Line, ...]
    lower: tuple[Line, ...]

    def zones(self, reference: Floats, estimate: Floats) -> Zones:
        """The zone of each pair."""
        # A lower line starts out vertical, so it is read as the reference for each estimate.
        above = sum(
            estimate > _follow(np.array(line), reference) + TIE_MG_DL for line in self.upper
        )
        below = sum(
            reference > _follow(np.fliplr(np.array(line)), estimate) + TIE_MG_DL
            for line in self.lower
        )
        zones: Zones = np.array(ZONES)[np.maximum(above, below)]
        return zones


class _Clarke(Grid):
    """Clarke's zones are not nested, so rules decide them and the lines are only for drawing."""

    def zones(self, reference: Floats, estimate: Floats) -> Zones:
        r, e = np.round(reference, 9), np.round(estimate, 9)
        far_above = (r > 70) & (e > r + 110 + TIE_MG_DL)
        far_below = (r >= 130) & (r <= 180) & (e < 1.4 * (r - 130) - TIE_MG_DL)
        rules = {
            "A": (np.abs(estimate - reference) <= 0.2 * reference + TIE_MG_DL)
            | ((r < 70) & (e < 70)),
            "E": ((r <= 70) & (e >= 180)) | ((r >= 180) & (e <= 70)),
            "C": far_above | far_below,
            "D": (e >= 70) & (e < 180) & ((r < 70) | (r > 240)),
        }
        return np.select(list(rules.values()), list(rules), "B")


def _follow(vertices: Floats, x: Floats) -> Floats:
    (x0, y0), (x1, y1) = vertices[-2:]
    beyond: Floats = np.maximum(x - x1, 0) * (y1 - y0) / (x1 - x0)
    return np.interp(x, vertices[:, 0], vertices[:, 1]) + beyond


GRIDS: Mapping[str, Grid] = {
    "clarke": _Clarke(
        "Clarke",
        upper=(
            ((0, 70), (70 / 1.2, 70), (500, 600)),
            ((0, 180), (70, 180), (550, 660), (600, 720)),
            ((70, 84), (70, 600)),
        ),
        lower=(
            ((70, 0), (70, 56), (600, 480)),
            ((130, 0), (180, 70), (600, 70)),
            ((180, 70), (180, 0)),
            ((240, 70), (240, 180), (600, 180)),
        ),
    ),
    "parkes1": Grid(
        "Parkes type 1",
        upper=(
            ((0, 50), (30, 50), (140, 170), (280, 380), (430, 550)),
            ((0, 60), (30, 60), (50, 80), (70, 110), (260, 550)),
            ((0, 100), (25, 100), (50, 125), (80, 215), (125, 550)),
            ((0, 150), (35, 155), (50, 550)),
        ),
        lower=(
            ((50, 0), (50, 30), (170, 145), (385, 300), (550, 450)),
            ((120, 0), (120, 30), (260, 130), (550, 250)),
            ((250, 0), (250, 40), (550, 150)),
        ),
    ),
    "parkes2": Grid(
        "Parkes type 2",
        upper=(
            ((0, 50), (30, 50), (230, 330), (440, 550)),
            ((0, 60), (30, 60), (280, 550)),
            ((0, 80), (25, 80), (35, 90), (125, 550)),
            ((0, 200), (35, 200), (50, 550)),
        ),
        lower=(
            ((50, 0), (50, 30), (90, 80), (330, 230), (550, 450)),
            ((90, 0), (260, 130), (550, 250)),
            ((250, 0), (250, 40), (410, 110), (550, 160)),
        ),
    ),
    "dts": Grid(
        "DTS",
        upper=(
            ((0, 60), (50, 60), (500, 600)),
            ((0, 86.5), (50, 86.5), (347, 600)),
            ((0, 124), (50, 124), (241, 600)),
            ((0, 179), (50, 179), (167, 600)),
        ),
        lower=(
            ((62.5, 0), (62.5, 50), (600, 480)),
            ((97.5, 0), (97.5, 50), (600, 307)),
            ((153, 0), (153, 50), (600, 197)),
            ((238, 0), (238, 50), (600, 126)),
        ),
    ),
}


def error_zones(reference_mg_dl: ArrayLike, estimate_mg_dl: ArrayLike) -> dict[str, Zones]:
    """Each pair's zone on the grids `clarke`, `parkes1`, `parkes2` and `dts`.

    Args:
        reference_mg_dl: The references.
        estimate_mg_dl: An estimate for each.

    Raises:
        InputError: They differ in length, a value is missing, or a reference is not above 0.

    Examples:
        >>> from glucopulse.sdk.accuracy import error_zones
        >>> error_zones([100, 50], [110, 150])["clarke"].tolist()
        ['A', 'D']
    """
    reference, estimate = checked_pairs(reference_mg_dl, estimate_mg_dl)
    return {name: grid.zones(reference, estimate) for name, grid in GRIDS.items()}


def checked_pairs(reference_mg_dl: ArrayLike, estimate_mg_dl: ArrayLike) -> tuple[Floats, Floats]:
    """Both as arrays. A missing value is refused, because no line would put it outside zone A."""
    reference = np.atleast_1d(np.asarray(reference_mg_dl, dtype=np.float64))
    estimate = np.atleast_1d(np.asarray(estimate_mg_dl, dtype=np.float64))
    if reference.ndim != 1 or reference.shape != estimate.shape or not len(reference):
        raise InputError("Give one or more references, and one estimate for each.")
    if not (np.isfinite([reference, estimate]).all() and (reference > 0).all()):
        raise InputError(
            "Every reference must be a number above 0 and every estimate a number. "
            "Leave out the pairs that lack one."
        )
    return reference, estimate
