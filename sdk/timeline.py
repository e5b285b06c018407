"""Mapping a device's sample counter to UTC, and measuring its true rate."""

from bisect import bisect_left
from datetime import datetime, timedelta

_MIN_SPAN_S = 4.0
_JITTER_S = 0.03
_MISMATCH_SHARE = 0.05
_MISMATCH_S = 1.0
_TIME_TOLERANCE_S = 1.0
_SLEW_SHARE = 0.02
_MAX_HULL_POINTS = 512


class Timeline:
    """Gives evenly spaced sample times from uneven arrivals.

    A sample can arrive late but never early, so the true relation of count to time lies along the
    lower convex hull of the arrivals. Its edge over the middle of the stream ignores bursts and
    backlogs (Moon, Skelly and Towsley's estimate of clock skew).
    """

    def __init__(self, nominal_rate_hz: float, *, exact: bool) -> None:
        self._nominal_hz = nominal_rate_hz
        self._exact = exact
        self._hull: list[tuple[int, float]] = []
        self._anchor: tuple[int, float] | None = None
        self._origin: datetime | None = None
        self._observed_to = 0

    def begin(self, index: int, time: datetime, elapsed: float) -> None:
        """Fix the time of one sample, unless that is already done."""
        if self._anchor is None:
            self._anchor = (index, elapsed)
            self._origin = time - timedelta(seconds=elapsed)
            self._observed_to = index

    def observe(self, count: int, arrived: float) -> None:
        """Note that the first `count` samples had been measured by `arrived`."""
        hull = self._hull
        if hull and count <= hull[-1][0]:
            return
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], (count, arrived)):
            hull.pop()
        hull.append((count, arrived))
        if len(hull) > _MAX_HULL_POINTS:
            del hull[1:-1:2]
        self._slew(count)

    def restart_measuring(self) -> None:
        """Forget the arrivals so far, because the count across a break is only a guess."""
        self._nominal_hz = self.rate_hz if self.fault is None else self._nominal_hz
        self._hull.clear()

    def time_of(self, index: int) -> datetime:
        """When a sample was measured."""
        assert self._origin is not None
        return self._origin + timedelta(seconds=self._elapsed_at(index))

    def index_at(self, elapsed: float) -> int:
        """The sample that was due at a moment."""
        return round((elapsed - self._elapsed_at(0)) * self.rate_hz)

    @property
    def rate_hz(self) -> float:
        """The measured rate where the stated one is only nominal and the difference shows."""
        measured = None if self._exact else self._measured_hz(beyond_s=_JITTER_S)
        return measured or self._nominal_hz

    @property
    def fault(self) -> str | None:
        """Why the rate cannot be trusted, if so."""
        measured = self._measured_hz(beyond_s=_MISMATCH_S)
        if measured is None or abs(measured / self._nominal_hz - 1) <= _MISMATCH_SHARE:
            return None
        return (
            f"The device announces {self._nominal_hz:.4g} Hz but delivers {measured:.4g} Hz. "
            "Check its rate setting and its connection."
        )

    def _elapsed_at(self, index: int) -> float:
        assert self._anchor is not None
        return self._anchor[1] + (index - self._anchor[0]) / self.rate_hz

    def _middle_edge(self) -> tuple[tuple[int, float], tuple[int, float]] | None:
        hull = self._hull
        if len(hull) < 2 or hull[-1][1] - hull[0][1] < _MIN_SPAN_S:
            return None
        right = max(bisect_left(hull, ((hull[0][0] + hull[-1][0]) / 2, 0.0)), 1)
        return hull[right - 1], hull[right]

    def _measured_hz(self, beyond_s: float) -> float | None:
        """The rate, if it has moved the stream further than `beyond_s` from the nominal one."""
        edge = self._middle_edge()
        if edge is None or (period := _slope(*edge)) <= 0:
            return None
        drift_s = (period - 1 / self._nominal_hz) * (self._hull[-1][0] - self._hull[0][0])
        return 1 / period if abs(drift_s) > beyond_s else None

    def _slew(self, count: int) -> None:
        """Ease the anchor towards the arrivals, so that drift is followed without a jump."""
        new_s, self._observed_to = (count - self._observed_to) / self.rate_hz, count
        if self._anchor is None or (edge := self._middle_edge()) is None:
            return
        error = edge[0][1] + _slope(*edge) * (count - edge[0][0]) - self._elapsed_at(count)
        excess = min(max(abs(error) - _TIME_TOLERANCE_S, 0.0), _SLEW_SHARE * new_s)
        self._anchor = (count, self._elapsed_at(count) + (excess if error > 0 else -excess))


def _slope(left: tuple[int, float], right: tuple[int, float]) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])
