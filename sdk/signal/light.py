"""Damage that shows only beside the light that a calibration was made with.

A brighter LED scales a channel's level and pulse alike. Perfusion scales every pulse alike, and
glucose moves the pulses alone. Stray light or an offset moves a level without its pulse, and a swap
moves both to another channel. So each damage is undone in turn, and is named if the recording is
then far more like the calibration's.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations
from typing import Any

import numpy as np

from glucopulse.sdk.errors import UnusableSignalError
from glucopulse.sdk.signal.levels import Light, pattern
from glucopulse.sdk.signal.steps import StepError
from glucopulse.sdk.signal.stretch import usable_stretch
from glucopulse.sdk.values.arrays import Arrays, Floats, Mask
from glucopulse.sdk.values.channels import ChannelKind
from glucopulse.sdk.values.recording import Recording

# What may ordinarily change after a calibration, beyond what it saw: standard deviations of logs.
_ONE_LED, _ALL_LEDS, _PERFUSION, _ONE_DEPTH = 0.13, 0.2, 0.25, 0.01
# The same for LEDs that hold steady, and the most surprise at which they are taken to.
_STEADY_LED, _FAMILIAR = 0.015, 6.0
_UNSEEN_MG_DL = 40.0
_TAILS = 5.0
# Logs of odds: enough to refuse, and enough where the glucose would be off by `_HARM`.
_SURE, _SUSPECT = 6.0, 2.0
_HARM = 0.12
_SLACK = 1.5
_OFFSETS = 1 - np.exp(-np.arange(-2, 3, 0.02))[:, None]


@dataclass(frozen=True, eq=False)
class _Spread:
    """How rows of logarithms vary, in their shared factor and in their pattern."""

    centre: Floats
    shared: float
    own: Floats

    @classmethod
    def of(cls, logs: Floats, shared: float, own: Floats) -> "_Spread":
        """That of these rows, widened by a variance and a covariance."""
        apart = logs - logs.mean(axis=0)
        seen = pattern(apart).T @ pattern(apart) / max(len(logs) - logs.shape[1], 1)
        return cls(logs.mean(axis=0), apart.mean(axis=1).var() + shared, seen + own)

    def surprise(self, logs: Floats) -> Floats:
        """Minus the log of each row's density, with heavy tails, so that much is possible."""
        apart = logs - self.centre
        mean = apart @ np.full(len(self.centre), 1 / len(self.centre))
        apart -= mean[..., None]
        own = np.einsum("...i,...i", apart @ np.linalg.inv(self.own), apart)
        shared = mean**2 / self.shared
        surprise: Floats = (_TAILS + len(self.centre) - 1) / 2 * np.log1p(own / _TAILS)
        surprise += 2 * np.log1p(shared / 3)
        return surprise


@dataclass(frozen=True, eq=False)
class UsualLight:
    """A row for each calibration recording, and a column for each of its PPG channels.

    A level is 0 where the channel had none, and glucose is 0 where it is not known.
    """

    levels: Floats
    pulses: Floats
    glucose_mg_dl: Floats

    @classmethod
    def of(cls, pairs: Iterable[tuple[Recording, float | None]]) -> "UsualLight | None":
        """From recordings with the same channels, each with its glucose if known."""
        rows = [
            (light.levels, light.pulses, glucose or 0.0)
            for recording, glucose in pairs
            if (light := _light_of(recording))
        ]
        return cls(*map(np.array, zip(*rows, strict=True))) if rows else None

    def to_json(self) -> dict[str, Any]:
        """Plain lists, for a model file's card."""
        return {name: getattr(self, name).tolist() for name in self.__dataclass_fields__}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "UsualLight":
        """The reverse of `to_json`."""
        return cls(**{name: np.array(value, dtype=float) for name, value in fields.items()})

    def fault(self, light: Light, names: Sequence[str]) -> UnusableSignalError | None:
        """What is wrong with this light, if anything."""
        if (self._lit & (light.levels == 0)).any():
            return _no_level()
        if len(names) > 1 and (~self.levels.any(axis=0) & (light.levels != 0)).all():
            return UnusableSignalError(
                "The calibration was made on recordings whose light level was filtered out, and "
                "this one has a level. Filter it in the same way, or calibrate on raw recordings.",
                reason="wrong-light",
            )
        if self._model is None:
            return None
        names = [name for name, lit in zip(names, self._lit, strict=True) if lit]
        return self._model.fault(light.levels[self._lit], light.pulses[self._lit], names)

    def true_side(self, step: StepError) -> Recording:
        """The side of a step whose level is clearly the calibration's, or the error again.

        A small step that would hardly move the glucose leaves either side good enough.
        """
        longest, moved = max(step.sides, key=lambda side: len(side[0].values))
        light = _light_of(longest)
        if self._model is None or light is None:
            raise step
        levels = np.array([light.levels + offsets - moved for _, offsets in step.sides])
        surprise = self._model.surprise(levels[:, self._lit], light.pulses[self._lit])
        best = int(surprise.argmin())
        differs = np.abs(levels - levels[best]).max(axis=1) > 0.15 * np.ptp(levels, axis=0).max()
        if (rivals := differs & (surprise < surprise[best] + _SURE / 2)).any():
            lit = np.maximum(np.abs(levels[:, self._lit]), np.finfo(float).tiny)
            harm = np.abs(np.log(lit[rivals] / lit[best]) @ self._model.weights).max()
            if harm > _HARM or np.ptp(np.log(lit), axis=0).max() > _HARM:
                raise step
            return longest
        alike = [side for (side, _), far in zip(step.sides, differs, strict=True) if not far]
        return max(alike, key=lambda side: len(side.values))

    @cached_property
    def _lit(self) -> Mask:
        """The channels that had a level, and not by a narrow margin."""
        lit: Mask = np.mean(np.abs(self.levels) > 2 * self.pulses, axis=0) >= 0.8
        return lit

    @cached_property
    def _model(self) -> "_Model | None":
        levels, pulses = self.levels[:, self._lit], self.pulses[:, self._lit]
        rows = (levels * np.sign(levels.sum(axis=0)) > 0).all(axis=1)
        if self._lit.sum() < 2 or rows.sum() < 2:
            return None
        return _Model.fit(levels[rows], pulses[rows], self.glucose_mg_dl[rows])


@dataclass(frozen=True, eq=False)
class _Model:
    """Usual levels and depths. `weights` give the log of glucose from the logs of the depths."""

    signs: Floats
    level: _Spread
    steady_level: _Spread
    depth: _Spread
    weights: Floats

    @classmethod
    def fit(cls, levels: Floats, pulses: Floats, glucose: Floats) -> "_Model":
        signs, same = np.sign(levels[0]), np.eye(levels.shape[1])
        depths = np.log(pulses / np.abs(levels))
        # A damaged recording in the calibration must not make its damage usual.
        apart = np.linalg.norm(pattern(depths - np.median(depths, axis=0)), axis=1)
        rows = apart <= 5 * np.median(apart) + 10 * _ONE_DEPTH
        levels, depths, glucose = np.abs(levels[rows]), depths[rows], glucose[rows]
        slope, weights = np.zeros((2, len(same)))
        if glucose.all() and np.ptp(glucose):
            x, y = pattern(depths - depths.mean(axis=0)), glucose - glucose.mean()
            slope = y @ x / (y @ y + len(y) * 10**2)
            ridge = len(y) * 0.005**2 * same
            weights = np.linalg.solve(x.T @ x + ridge, x.T @ y) / glucose.mean()
        unseen = _ONE_DEPTH**2 * same + _UNSEEN_MG_DL**2 * np.outer(slope, slope)
        return cls(
            signs,
            _Spread.of(np.log(levels), _ALL_LEDS**2, _ONE_LED**2 * same),
            _Spread.of(np.log(levels), _STEADY_LED**2, _STEADY_LED**2 * same),
            _Spread.of(depths, _PERFUSION**2, unseen),
            weights,
        )

    def surprise(self, levels: Floats, pulses: Floats) -> Floats:
        logs = np.log(np.maximum(levels * self.signs, np.finfo(float).tiny))
        return self.level.surprise(logs) + self.depth.surprise(np.log(pulses) - logs)

    def fault(self, levels: Floats, pulses: Floats, names: list[str]) -> UnusableSignalError | None:
        if (turned := levels * self.signs < 0).any() and not turned.all():
            return UnusableSignalError(
                f"{names[turned.argmax()]}: The level has the opposite sign to the calibration's, "
                "as when unsigned samples are read as signed. Check how they are stored.",
                reason="wrong-light",
            )
        levels, damages = np.abs(levels), _damages(tuple(names))
        # Row 0 is the light as it is, and each other row the light with one damage undone.
        true_levels = np.vstack([levels, *(self._undone(d, levels, pulses) for d in damages)])
        counts = [1, *(len(damage.offsets) or 1 for damage in damages)]
        true_pulses = np.repeat([pulses, *(pulses[d.order] for d in damages)], counts, axis=0)
        rarity = np.repeat([0, *(damage.rarity for damage in damages)], counts)
        logs = np.log(true_levels)
        depths = np.log(true_pulses) - logs
        odd_level, odd_depth = self.level.surprise(logs), self.depth.surprise(depths)
        by_level, by_depth = odd_level[0] - odd_level, odd_depth[0] - odd_depth
        # Levels alone may change with the LEDs, and depths alone for the body's own reasons.
        odds = (by_depth + np.minimum(by_level, by_depth) - rarity) * (by_level > rarity - _SLACK)
        if (steady := self.steady_level.surprise(logs))[0] < _FAMILIAR:
            # The LEDs have held, so only a damage that moved the levels a little is possible.
            odds *= steady < steady[0] - rarity - 1
        best = int(odds.argmax())
        harm = abs(self.weights @ (depths[best] - depths[0]))
        if odds[best] < (_SUSPECT if harm > _HARM else _SURE):
            return None
        damage = damages[np.searchsorted(np.cumsum(counts), best, "right") - 1]
        return UnusableSignalError(damage.message, reason=damage.reason)

    def _undone(self, damage: "_Damage", levels: Floats, pulses: Floats) -> Floats:
        """Rows of the levels that there may have been without a damage."""
        if damage.reason == "swapped":
            return levels[damage.order]
        if len(damage.offsets):
            undone: Floats = levels - damage.offsets * levels[damage.offsets.any(axis=0)].min()
            return undone
        level, depth = (np.linalg.inv(s.own + s.shared) for s in (self.level, self.depth))
        pulls = level @ self.level.centre + depth @ (np.log(pulses) - self.depth.centre)
        likeliest: Floats = np.exp(np.linalg.solve(level + depth, pulls))
        return likeliest


@dataclass(frozen=True, eq=False)
class _Damage:
    """`offsets` are the sizes to try, as shares of the lowest level that they touch.

    Without any, each channel may have an offset of its own. `rarity` is taken off the log odds.
    """

    reason: str
    message: str
    rarity: float
    offsets: Floats
    order: list[int]


@lru_cache(maxsize=8)
def _damages(names: tuple[str, ...]) -> list[_Damage]:
    stray = (
        "The light level has changed without the pulse, as it does when other light reaches the "
        "sensor or an offset is added. Shield the sensor, check its settings, and measure again."
    )
    same, every, none = list(range(len(names))), np.ones(len(names)), np.empty(0)
    damages = [
        _Damage("ambient-light", stray, 0, _OFFSETS[_OFFSETS[:, 0] > 0] * every, same),
        _Damage("ambient-light", stray, 1.5, _OFFSETS[_OFFSETS[:, 0] < 0] * every, same),
        _Damage("ambient-light", stray, 4, none, same),
    ]
    for name, alone in zip(names, np.diag(every), strict=True):
        damages.append(_Damage("ambient-light", f"{name}: {stray}", 3.5, _OFFSETS * alone, same))
    for a, b in combinations(same, 2):
        message = (
            f"{names[a]} and {names[b]} seem to be swapped: each has the light that the other had "
            "in the calibration. Check the order and names of the channels."
        )
        damages.append(_Damage("swapped", message, 0, none, [{a: b, b: a}.get(n, n) for n in same]))
    return damages


def screened_features(
    recording: Recording, extract: Callable[[Recording], Arrays], usual: UsualLight | None
) -> Arrays:
    """What `extract` gives, or `UnusableSignalError` if the light shows damage.

    The recording has the calibration's channels, in its order. Without `usual`, as for a model file
    of 0.1.0, channels that name wavelengths are taken to have had a level.
    """
    columns = recording.columns(ChannelKind.PPG)
    try:
        features = extract(recording)
    except StepError as step:
        if usual is None or len(columns) < len(recording.channels):
            raise
        recording = usual.true_side(step)
        try:
            features = extract(recording)
        except UnusableSignalError:
            raise step from None

    def fault_of(part: Recording) -> UnusableSignalError | None:
        if (light := _light_of(part)) is None:
            return None
        channels = [recording.channels[column] for column in columns]
        if usual:
            return usual.fault(light, [channel.name for channel in channels])
        raw = len(channels) > 1 and all(channel.wavelength_nm for channel in channels)
        return _no_level() if raw and not light.levels.all() else None

    if fault := fault_of(recording):
        # Finding the good part costs as much again, so it is done only to confirm.
        try:
            part = usable_stretch(recording, columns)
        except UnusableSignalError:
            raise fault from None
        if fault := fault_of(part.recording):
            raise fault
    return features


def _light_of(recording: Recording) -> Light | None:
    columns = recording.columns(ChannelKind.PPG)
    return Light.of(recording.values[:, columns], recording.rate_hz) if columns else None


def _no_level() -> UnusableSignalError:
    return UnusableSignalError(
        "The light level has been filtered out, as `analyze --denoised` does, and the calibration "
        "needs it. Give the raw recording.",
        reason="no-level",
    )
