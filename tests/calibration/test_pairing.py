from datetime import UTC, datetime, timedelta, timezone

import pytest

from glucopulse.calibration.pairing import Pairing
from glucopulse.sdk import Reference, ReferenceKind, ReferenceRange

NOON = datetime(2026, 3, 1, 12, tzinfo=UTC)


def reading(minute, glucose, kind=ReferenceKind.SENSOR, range_=ReferenceRange.IN):
    return Reference(NOON + timedelta(minutes=minute), glucose, kind, range_)


@pytest.mark.parametrize(
    ("readings", "expected"),
    [
        ([reading(0, 100), reading(10, 120), reading(20, 140)], 120),
        ([reading(20, 130), reading(5, 100)], 110),
        ([reading(8, 111)], 111),
        ([reading(0, 100)], None),
        ([reading(-20, 100), reading(40, 160)], None),
        ([reading(10, 120), reading(-4, 99, ReferenceKind.BLOOD)], 99),
        ([reading(6, 99, ReferenceKind.BLOOD)], None),
        ([reading(5, 45), reading(10, 32, range_=ReferenceRange.LOW), reading(15, 45)], None),
        ([], None),
    ],
)
def test_pairs_allow_for_lag_and_never_bridge_a_gap(readings, expected):
    assert Pairing(readings).at(NOON) == pytest.approx(expected)


def test_the_zone_of_a_time_does_not_matter():
    assert Pairing([reading(10, 120)]).at(NOON.astimezone(timezone(timedelta(hours=-7)))) == 120
