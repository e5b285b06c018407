"""Sudden changes of a channel's baseline or gain, and which side of one can be believed.

Either side of a change of gain gives the same AC/DC. A change of baseline makes one side wrong,
and the samples do not say which.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np

from glucopulse.sdk.errors import UnusableSignalError
from glucopulse.sdk.signal.filters import running_median
from glucopulse.sdk.signal.levels import Light, has_level
from glucopulse.sdk.signal.samples import bridge, longest_run, median, pieces, runs, usual_swing
from glucopulse.sdk.values.arrays import Floats, Indices, Mask
from glucopulse.sdk.values.recording import Recording

_LEAST_SHARE = 0.01
_HARMLESS_SHARE = 0.025
_STANDS_OUT = 3.0
_PIECE_S = 1.5
_TREND_HZ = 25.0
_SLIDE_S = 0.16
_NEAR_S = 0.3
_SETTLING_S = 1.0
_MEASURABLE_S = 3.0
_LASTING_S = 4.0
_CLEAR_MAJORITY = 0.65


@dataclass(frozen=True, eq=False)
class Side:
    """The rows between two steps, and how far each channel has moved since the first row."""

    rows: slice
    offsets: Floats


@dataclass(frozen=True, eq=False)
class _Step:
    start: int
    stop: int
    sizes: Floats


class StepError(UnusableSignalError):
    """The level stepped, and either side may be the wrong one. A calibration may know which."""

    reason = "step"
    sides: Sequence[tuple[Recording, Floats]] = ()


def one_level(
    recording: Recording, good: Mask, faulty: Mask, min_seconds: float
) -> tuple[Mask, str | None]:
    """The good samples at the level to believe, and a note on any step; or `StepError`.

    The recording has PPG channels alone. `faulty` marks samples that are no measurement at all.
    """
    rate_hz = recording.rate_hz
    rows, levels, sides = _divided(recording, faulty)
    if len(sides) == 1:
        return good, None

    moves = np.abs(np.diff([side.offsets for side in sides], axis=0) / levels)
    step, column = np.unravel_index(moves.argmax(), moves.shape)
    what = (
        f"{recording.channels[column].name}: The level jumps by {moves.max():.0%} "
        f"after {sides[step].rows.stop / rate_hz:.1f} s"
    )
    best = max(sides, key=lambda side: _length(longest_run(good[side.rows])))
    slack = max(_LEAST_SHARE, 0.15 * moves.max())
    alike = [s for s in sides if np.abs((s.offsets - best.offsets) / levels).max() < slack]
    kept = np.zeros(len(good), bool)
    for side in alike:
        kept[side.rows] = good[side.rows]
    lasts = _length(longest_run(kept)) >= round(min_seconds * rate_hz)
    if lasts and _believable(best, alike, sides, rows, rate_hz):
        return kept, f"{what}, so only {kept.sum() / rate_hz:.0f} s at one level are used."
    shifts = np.array([side.offsets for side in sides]) / levels
    if np.ptp(shifts[:, :, None] - shifts[:, None], axis=0).max() < _HARMLESS_SHARE:
        return good, f"{what}."
    error = StepError(
        f"{what}, so the true light level is not known. Keep the gain and LED current fixed, "
        "shield the sensor from other light, and record again."
    )
    error.sides = [(recording.cut(s.rows.start, s.rows.stop), s.offsets) for s in sides]
    raise error


def has_lasting_step(recording: Recording, faulty: Mask) -> bool:
    """Whether the level jumps and stays for seconds, which it does not after a jolt."""
    rows, _, sides = _divided(recording, faulty)
    reach = round(_LASTING_S * recording.rate_hz)
    for before, after in pairwise(sides):
        stop, start = before.rows.stop, after.rows.start
        earlier, later = rows[:, max(stop - reach, 0) : stop], rows[:, start : start + reach]
        if earlier.size and later.size:
            moved = np.median(later, axis=1) - np.median(earlier, axis=1)
            sizes = after.offsets - before.offsets
            if moved @ sizes > 0.6 * sizes @ sizes:
                return True
    return False


def _divided(recording: Recording, faulty: Mask) -> tuple[Floats, Floats, list[Side]]:
    """A row for each channel, their levels, and the parts between their steps."""
    values = recording.values
    rows = np.stack([bridge(np.where(faulty, np.nan, x) if faulty.any() else x) for x in values.T])
    # A large step spreads the samples as widely as if they had no level.
    lit = has_level(rows) | (rows.min(axis=1) > 0)
    levels = np.where(lit, rows.mean(axis=1), np.inf)
    return rows, levels, _sides(rows, recording.rate_hz, faulty, _LEAST_SHARE * np.abs(levels))


def _believable(
    best: Side, alike: list[Side], sides: list[Side], rows: Floats, rate_hz: float
) -> bool:
    """Whether the recording began at this level and mostly kept it, or only the gain changed."""
    settled = [side for side in sides if side.rows.stop > _SETTLING_S * rate_hz]
    most = sum(_length(side.rows) for side in alike) >= _CLEAR_MAJORITY * rows.shape[1]
    if len(rows) == 1 or (most and settled[0] in alike):
        return True
    light = Light.of(rows[:, best.rows].T, rate_hz)
    if not light.levels.all():
        return False
    for side in settled:
        growth = 1 + (side.offsets - best.offsets) / light.levels
        if side in alike or ((growth > 0).all() and np.ptp(np.log(growth)) < _LEAST_SHARE):
            continue
        if (growth <= 0).any() or _length(side.rows) < _MEASURABLE_S * rate_hz:
            return False
        pulses = Light.of(rows[:, side.rows].T, rate_hz).pulses / light.pulses
        if np.ptp(np.log(pulses / growth)) > 0.35 * np.ptp(np.log(growth)):
            return False
    return True


def _sides(rows: Floats, rate_hz: float, faulty: Mask, least: Floats) -> list[Side]:
    """`least` is the smallest step that matters in each channel."""
    length, sides = rows.shape[1], list[Side]()
    steps: list[_Step] = []
    if np.isfinite(least).any() and length - faulty.sum() > _PIECE_S * rate_hz:
        trend = _Trend.of(rows, rate_hz, faulty)
        jumps = filter(trend.confirms, chain(_jumps(rows, rate_hz, least), trend.jumps(least)))
        reach = _NEAR_S * rate_hz
        for step in chain(jumps, trend.slides(faulty, least)):
            if not any(step.start - reach < known.start < step.stop + reach for known in steps):
                steps.append(step)
    first, offsets = 0, np.zeros(len(rows))
    for step in sorted(steps, key=lambda step: step.start):
        sides.append(Side(slice(first, max(step.start, first)), offsets))
        first, offsets = min(step.stop, length), offsets + step.sizes
    return [*sides, Side(slice(first, length), offsets)]


def _jumps(rows: Floats, rate_hz: float, least: Floats) -> Iterator[_Step]:
    """Lone changes from one sample to the next, in any number of channels."""
    changes = np.diff(rows)
    surprise = np.abs(changes[:, 1:-1] - (changes[:, :-2] + changes[:, 2:]) / 2)
    near, close = round(_NEAR_S * rate_hz), max(round(0.03 * rate_hz), 1)
    for start, stop in _events(surprise, rate_hz, least / 2, 2, _STANDS_OUT):
        if stop - start > max(6, 0.05 * rate_hz):
            continue
        beside = np.r_[max(start + 1 - close, 0) : start + 1, stop + 1 : stop + 1 + close]
        slope = np.median(changes.take(beside, axis=1, mode="clip"), axis=1)
        sizes = changes[:, start + 1 : stop + 1].sum(axis=1) - (stop - start) * slope
        around = np.r_[max(start - near, 0) : max(start - 1, 0), stop + 1 : stop + near]
        unrest = surprise.take(around, axis=1, mode="clip").max(axis=1)
        floor = np.maximum(2 * unrest, surprise[:, start:stop].max(axis=1) / 2)
        if (np.abs(sizes) > np.maximum(least, floor)).any():
            yield _Step(start + 1, stop + 1, sizes * (np.abs(sizes) > floor))


@dataclass(frozen=True, eq=False)
class _Trend:
    """Each channel as medians of `nth` samples, and the same without what the channels share."""

    waves: Floats
    own: Floats
    swings: Floats
    rate_hz: float
    nth: int

    @classmethod
    def of(cls, rows: Floats, rate_hz: float, faulty: Mask) -> "_Trend":
        # A median drops spikes and keeps a step sharp.
        nth = max(int(rate_hz // _TREND_HZ), 1)
        blocks = rows[:, : rows.shape[1] // nth * nth].reshape(len(rows), -1, nth)
        waves, slow_hz = np.sort(blocks)[..., nth // 2], rate_hz / nth
        sound = waves[:, ~faulty[::nth][: waves.shape[1]]]
        swings = np.array([usual_swing(w, slow_hz) for w in sound]) + 1e-9 * np.ptp(rows, axis=1)
        lag = round(_SLIDE_S * slow_hz)
        moves = np.abs(sound[:, lag:] - sound[:, :-lag])
        scales = np.array([median(row) for row in moves])[:, None] + 1e-3 * swings[:, None]
        # Standing still joins the vote where the channels could tie.
        still = np.zeros((1 - len(rows) % 2, waves.shape[1] - 1))
        votes = np.sort(np.vstack([np.diff(waves) / scales, still]), axis=0)
        own = waves - scales * np.append(0, np.cumsum(votes[len(votes) // 2]))
        return cls(waves, own, swings, slow_hz, nth)

    def jumps(self, least: Floats) -> Iterator[_Step]:
        """Jumps that spikes or the pulse's own slope would hide."""
        for step in _jumps(self.own, self.rate_hz, least) if len(self.own) > 1 else ():
            if (np.abs(step.sizes) > 0.2 * self.swings).any():
                yield _Step(step.start * self.nth, (step.stop + 1) * self.nth, step.sizes)

    def confirms(self, step: _Step) -> bool:
        """Whether a jump lasts, where a glitch would be undone at once."""
        start, stop = step.start // self.nth, step.stop // self.nth + 1
        moves = [self._across(self.waves, start, stop, _PIECE_S)]
        if (np.abs(step.sizes) < self.swings / 2).all():
            # The baseline's own wandering can hide a small one.
            moves.append(self._across(self.own, start, stop, _NEAR_S))
        return any(0.5 < (moved @ step.sizes) / (step.sizes @ step.sizes) < 2.5 for moved in moves)

    def slides(self, faulty: Mask, least: Floats) -> Iterator[_Step]:
        """Moves of one channel alone that take a moment, or happen while the signal is lost."""
        if len(self.waves) == 1:
            return
        lag = round(_SLIDE_S * self.rate_hz)
        surprise = np.abs(self.own[:, lag:] - self.own[:, :-lag])
        events = [
            (start, stop + lag)
            for start, stop in _events(surprise, self.rate_hz, least / 2, lag, 2 * _STANDS_OUT)
        ]
        gaps = [(a // self.nth, b // self.nth + 1) for a, b in zip(*runs(faulty), strict=True)]
        events += [(a, b) for a, b in gaps if not any(c < b and a < d for c, d in events)]
        for start, stop in events:
            sizes = self._across(self.own, start, stop, _NEAR_S)
            lasting = np.abs(self._across(self.waves, start, stop, _PIECE_S))
            column = int(np.argmax(np.abs(sizes) / self.swings))
            size, shares = abs(sizes[column]), np.sort(lasting / self.swings)
            # Movement shifts every channel, if unequally, and so does time.
            alone = shares[-2] < max(0.3 * size / self.swings[column], 0.25)
            floor = self.swings[column] * (0.5 if stop - start < self.rate_hz else 2)
            if alone and size > max(least[column], floor) and 0.6 < lasting[column] / size < 1.5:
                only = np.arange(len(sizes)) == column
                yield _Step(start * self.nth, stop * self.nth, sizes * only)

    def _across(self, waves: Floats, start: int, stop: int, seconds: float) -> Floats:
        offsets = np.arange(round(seconds * self.rate_hz))
        before, after = (
            waves.take(at, 1, mode="clip") for at in (start - 1 - offsets, stop + offsets)
        )
        moved: Floats = after.mean(axis=1) - before.mean(axis=1)
        return moved


def _events(
    surprise: Floats, rate_hz: float, least: Floats, apart: int, factor: float
) -> list[tuple[int, int]]:
    """The spans in which any row is far above the highest that it reaches in an ordinary beat."""
    size = round(_PIECE_S * rate_hz)
    found: list[Indices] = [np.empty(0, np.intp)]
    for row, floor in zip(surprise, least, strict=True):
        if (places := np.flatnonzero(row > floor)).size:
            usual = running_median(pieces(row, size).max(axis=1), 5)
            found.append(places[row[places] > factor * usual.take(places // size, mode="clip")])
    places = np.unique(np.concatenate(found))
    groups = np.split(places, np.flatnonzero(np.diff(places) > apart) + 1)
    return [(int(group[0]), int(group[-1]) + 1) for group in groups if len(group)]


def _length(rows: slice) -> int:
    return int(rows.stop - rows.start)
