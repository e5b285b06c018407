import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucopulse.sdk.accuracy import error_zones
from glucopulse.sdk.accuracy.grids import GRIDS
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.values.units import MG_DL_PER_MMOL_L


def zones(reference, estimate):
    """The zones on Clarke, Parkes type 1, Parkes type 2 and DTS."""
    return "".join(found[0] for found in error_zones(reference, estimate).values())


@pytest.mark.parametrize(
    ("reference", "estimate", "expected"),
    [
        (100, 100, "AAAA"),
        (65, 75, "AAAA"),
        (100, 135, "BBAB"),
        (100, 200, "BCCC"),
        (60, 85, "DBAB"),
        (50, 130, "DDCD"),
        (20, 170, "DEDD"),
        (20, 250, "EEEE"),
        (41, 300, "EDDE"),
        (160, 30, "CCCD"),
        (200, 60, "ECCD"),
        (260, 150, "DBBB"),
        (300, 45, "EDDE"),
        (300, 420, "CBBB"),
        (500, 135, "DCDD"),
        (400, 530, "CBBB"),
    ],
)
def test_anchor_points(reference, estimate, expected):
    assert zones(reference, estimate) == expected


@pytest.mark.parametrize(
    ("reference", "estimate", "expected"),
    [(100, 120, "A"), (100, 80, "A"), (100, 120.1, "B"), (180, 40, "E"), (70, 180, "E")],
)
def test_clarke_on_its_lines(reference, estimate, expected):
    assert zones(reference, estimate)[0] == expected


def test_a_tie_survives_conversion_from_mmol():
    references = np.arange(40, 300, 5) / 10
    found = error_zones(references * MG_DL_PER_MMOL_L, references * 1.2 * MG_DL_PER_MMOL_L)
    assert set(found["clarke"]) == set(found["dts"]) == {"A"}


@pytest.mark.parametrize("name", ["parkes1", "parkes2", "dts"])
def test_a_point_on_a_line_is_in_the_safer_zone(name):
    grid = GRIDS[name]
    for lines, outwards in ((grid.upper, (0, 0.01)), (grid.lower, (0.01, 0))):
        for line, inner, outer in zip(lines, "ABCD", "BCDE", strict=False):
            vertices = np.array(line, dtype=float)
            assert set(grid.zones(*vertices.T)) == {inner}
            assert set(grid.zones(*(vertices + outwards).T)) == {outer}


def test_lines_go_on_past_their_last_vertex():
    assert zones(900, 900) == "AAAA"
    assert zones(580, 719)[1] + zones(580, 721)[1] == "AB"


@given(st.floats(10, 600), st.floats(10, 600))
def test_dts_lines_agree_with_the_published_risk_formula(reference, estimate):
    def by_formula(e):
        ratio = np.log(max(e, 50) / max(reference, 50))
        return "ABCDE"[np.searchsorted([0.5, 1.5, 2.5, 3.5], max(2.75 * ratio, -2.25 * ratio))]

    if min(reference, estimate) > 52 and by_formula(estimate - 2) == by_formula(estimate + 2):
        assert zones(reference, estimate)[3] == by_formula(estimate)


@pytest.mark.parametrize("pair", [(100, np.nan), (0, 100), ([100, 90], [100]), ([], [])])
def test_pairs_that_have_no_zone_are_refused(pair):
    with pytest.raises(InputError):
        error_zones(*pair)
