"""Damage that shows only beside the light that a calibration was made with.

A brighter LED scales a channel's level and pulse alike. Perfusion scales every pulse alike, and
glucose moves the pulses alone. Stray light or an offset moves a level without its pulse, and a swap
moves both to another channel. So each damage is undone in turn, and the results are weighed against
the calibration. A recording is refused if damage is all but certain, or may well move its glucose.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, product
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from glucopulse.sdk.errors import UnusableSignalError
from glucopulse.sdk.signal.levels import Light, pattern
from glucopulse.sdk.signal.motion import MOTION_ADVICE, RivalError, Steadied, steadied
from glucopulse.sdk.signal.steps import StepError
from glucopulse.sdk.signal.stretch import usable_stretch
from glucopulse.sdk.values.arrays import Arrays, Floats, Mask
from glucopulse.sdk.values.channels import ChannelKind
from glucopulse.sdk.values.recording import SAME_RATE_FACTOR, Recording

# What may ordinarily change after a calibration, beyond what it saw: standard deviations of logs.
_STEADY_LED, _ONE_LED, _ALL_LEDS, _OTHER_GAIN = 0.012, 0.12, 0.2, 1.0
_PERFUSION, _DEPTHS = 0.25, (0.007, 0.025)
_UNSEEN_MG_DL = 40.0
_TAILS = 14.0
# An offset of another size in each channel.
_ANY_OFFSET, _ANY_OFFSET_ODDS = 0.2, 0.01
# The chance of damage that is enough to refuse, and that of a glucose that is off by `_HARM`.
_SURE, _RISK = 0.99, 0.14
_HARM = 0.16
# Errors are weighed against a glucose of at least this share of the usual.
_LEAST_SHARE = 0.5
# After motion: the standard error of the glucose, as a share, and the odds between two rhythms.
_MOST_DOUBT, _CLEARLY = 0.09, 200.0
# The share of the glucose's variance that the colour may leave for the pulse's shape to explain.
_MOST_UNEXPLAINED = 0.5
# Slower sampling loses or folds the harmonics of the shape. A measured 25 Hz may be a little less.
_LEAST_RATE_FOR_SHAPE_HZ = 24.0
# Between that and about 50 Hz the shape still follows the rate, so it must be the calibration's.
_AMPLE_RATE_HZ = 48.0
_SMALL_STEP, _LEAST_DRIFT = 0.12, 0.21
_LOG_OFFSETS = np.arange(-1.49, 3, 0.02)
_SHIELD = "Shield the sensor, check its settings, and measure again."


@dataclass(frozen=True, eq=False)
class _Mixture:
    """A weighted sum of heavy-tailed distributions around one centre."""

    centre: Floats
    whiteners: Floats
    heights: Floats

    @classmethod
    def of(cls, centre: Floats, covariances: Floats, shares: Floats) -> "_Mixture":
        whiteners = np.linalg.cholesky(np.linalg.inv(covariances))
        return cls(centre, whiteners, shares * np.linalg.det(whiteners))

    def density(self, rows: Floats) -> Floats:
        white = (rows - self.centre) @ self.whiteners
        squares = np.einsum("...i,...i", white, white)
        density: Floats = self.heights @ (1 + squares / _TAILS) ** -(
            (_TAILS + len(self.centre)) / 2
        )
        return density


@dataclass(frozen=True, eq=False)
class UsualLight:
    """A row for each calibration recording, and a column for each of its PPG channels.

    A level is 0 where the channel had none, and glucose is 0 where it is not known.
    """

    levels: Floats
    pulses: Floats
    glucose_mg_dl: Floats
    drifts: Floats
    rates_hz: Floats

    @classmethod
    def of(cls, pairs: Iterable[tuple[Recording, float | None]]) -> "UsualLight | None":
        """From recordings with the same channels, each with its glucose if known."""
        rows = [
            (light.levels, light.pulses, glucose or 0.0, light.drifts[0], recording.rate_hz)
            for recording, glucose in pairs
            if (light := _light_of(_still(recording)))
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
        constant_added = _apart(light) < 0.01 and _apart(self) > 0.3
        if constant_added or (self._lit & (light.levels == 0)).any():
            return UnusableSignalError(
                "The light level has been filtered out, as `analyze --denoised` does, and the "
                "calibration needs it. Give the raw recording.",
                reason="no-level",
            )
        if len(names) > 1 and (~self.levels.any(axis=0) & (light.levels != 0)).all():
            return UnusableSignalError(
                "The calibration was made on recordings whose light level was filtered out, and "
                "this one has a level. Filter it in the same way, or calibrate on raw recordings.",
                reason="wrong-light",
            )
        if self._model is None:
            return None
        names = [name for name, lit in zip(names, self._lit, strict=True) if lit]
        lit = Light(light.levels[self._lit], light.pulses[self._lit], light.drifts[:, self._lit])
        return self._model.fault(lit, names)

    def true_side(self, step: StepError) -> Recording:
        """The side of a step whose level is clearly the calibration's, or the error again.

        A small step that would hardly move the glucose leaves either side good enough.
        """
        longest, moved = max(step.sides, key=lambda side: len(side[0].values))
        light = _light_of(longest)
        if self._model is None or light is None:
            raise step
        levels = np.array([light.levels + offsets - moved for _, offsets in step.sides])
        pulses = light.pulses[self._lit]
        logs = _logs(np.abs(levels[:, self._lit]), pulses)
        density = self._model.clean.density(logs)
        best = int(density.argmax())
        differs = np.abs(levels - levels[best]).max(axis=1) > 0.15 * np.ptp(levels, axis=0).max()
        if (rivals := differs & (density >= density[best] / 20)).any():
            if np.ptp(logs, axis=0).max() > _SMALL_STEP:
                raise step
            side, others = longest, logs[rivals]
        else:
            alike = [side for (side, _), far in zip(step.sides, differs, strict=True) if not far]
            side = max(alike, key=lambda side: len(side.values))
            # Where the baseline wanders, a short side may be unlike the rest for that reason too.
            others = _logs(np.abs(np.nanmean(side.values, axis=0))[self._lit], pulses)
        glucose = self._model.glucose
        if not (np.abs(glucose(others) - glucose(logs[best])) < _SMALL_STEP).all():
            raise step
        return side

    def true_pulse(self, rivals: RivalError) -> Steadied:
        """The one of two rhythms whose colour is clearly the calibration's, or the error again."""
        lights = [_light_of(reading.recording) for reading in rivals.readings]
        if self._model is None or not lights:
            raise rivals
        logs = [_logs(np.abs(x.levels[self._lit]), x.pulses[self._lit]) for x in lights if x]
        density = self._model.clean.density(np.array(logs))
        if not density.max() > _CLEARLY * density.min():
            raise rivals
        return rivals.readings[int(density.argmax())]

    def motion_sd(self, features: Arrays) -> float:
        """The standard error that removed motion leaves in the glucose, as a share of it."""
        if self._model is None or "steadied/doubts" not in features:
            return 0.0
        levels, pulses = np.abs(features["steadied/light"][:2, self._lit])
        share = max(float(self._model.glucose(_logs(levels, pulses))), _LEAST_SHARE)
        return self._model.doubt(features["steadied/doubts"][self._lit]) / share

    def motion_fault(self, doubts: Floats) -> UnusableSignalError | None:
        """Why a pulse whose motion was removed, with these doubts, will not do."""
        if self._model is None:
            return None
        if self._model.unexplained > _MOST_UNEXPLAINED:
            why = "Taking movement out changes the pulse's shape, which this calibration may need."
        elif self._model.doubt(doubts[self._lit]) > _MOST_DOUBT:
            why = "Movement leaves the pulse too uncertain for this calibration."
        else:
            return None
        return UnusableSignalError(f"{why} {MOTION_ADVICE}", reason="motion")

    def sampling_fault(self, rate_hz: float) -> UnusableSignalError | None:
        """Why a pulse sampled at this rate will not do. Its colour hardly follows the rate."""
        by_colour = self._model is not None and self._model.unexplained <= _MOST_UNEXPLAINED
        usual_hz = float(np.median(self.rates_hz))
        slower, faster = sorted((rate_hz, usual_hz))
        alike = slower >= _AMPLE_RATE_HZ or faster <= SAME_RATE_FACTOR * slower
        if by_colour or (alike and rate_hz >= _LEAST_RATE_FOR_SHAPE_HZ):
            return None
        return UnusableSignalError(
            f"Sampling at {slower:.3g} Hz changes the pulse's shape, which this calibration may "
            "need. Calibrate and measure at one rate, of 25 Hz or more.",
            reason="low-rate",
        )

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
        drifts = self.drifts[rows][:, self._lit]
        return _Model.fit(levels[rows], pulses[rows], self.glucose_mg_dl[rows], drifts)


@dataclass(frozen=True, eq=False)
class _Model:
    """How the logs of the levels and depths vary, when clean and with any offsets.

    `weights` give glucose, as a share of its usual value, from the logs of the depths, and leave
    the share `unexplained` of its variance.
    """

    signs: Floats
    clean: _Mixture
    offset: _Mixture
    weights: Floats
    unexplained: float
    most_drift: float

    @classmethod
    def fit(cls, levels: Floats, pulses: Floats, glucose: Floats, drifts: Floats) -> "_Model":
        count = levels.shape[1]
        signs, same, logs = np.sign(levels[0]), np.eye(count), _logs(np.abs(levels), pulses)
        # A damaged recording in the calibration must not make its damage usual.
        apart = np.linalg.norm(pattern((logs - np.median(logs, axis=0))[:, count:]), axis=1)
        rows = apart <= 5 * np.median(apart) + 0.1
        logs, glucose = logs[rows], glucose[rows]
        centre = logs.mean(axis=0)
        slope, weights = np.zeros((2, count))
        unexplained = 0.0
        if glucose.all() and np.ptp(glucose):
            x, y = pattern((logs - centre)[:, count:]), glucose - glucose.mean()
            slope = y @ x / (y @ y + len(y) * 10**2)
            ridge = len(y) * 0.005**2 * same
            weights = np.linalg.solve(x.T @ x + ridge, x.T @ y) / glucose.mean()
            unexplained = float(np.var(y - glucose.mean() * x @ weights) / np.var(y))
        seen = (logs - centre).T @ (logs - centre) / max(len(logs) - count, 1)
        # The LEDs may hold, change together by little or much, each its own way, or one alone.
        leds = [np.full_like(same, sd**2) for sd in (0, _ALL_LEDS, _OTHER_GAIN)]
        leds += [_ONE_LED**2 * same + _ALL_LEDS**2, *(np.diag(_ALL_LEDS**2 * row) for row in same)]
        shares = np.repeat([0.3, 0.1, 0.05, 0.4, *[0.15 / count] * count], len(_DEPTHS))
        body = _PERFUSION**2 + _UNSEEN_MG_DL**2 * np.outer(slope, slope)
        covariances = np.array([
            seen + block_diag(led + _STEADY_LED**2 * same, body + depth**2 * same)
            for led, depth in product(leds, _DEPTHS)
        ])  # fmt: skip
        offsets = np.kron([[1, -1], [-1, 1]], _ANY_OFFSET**2 * (same + 2))
        return cls(
            signs,
            _Mixture.of(centre, covariances, shares),
            _Mixture.of(centre, covariances + offsets, shares),
            weights,
            unexplained,
            max(_LEAST_DRIFT, 2 * np.quantile(np.abs(drifts @ weights), 0.95)),
        )

    def glucose(self, logs: Floats) -> Floats:
        share: Floats = 1 + (logs - self.clean.centre)[..., len(self.signs) :] @ self.weights
        return share

    def doubt(self, doubts: Floats) -> float:
        return float(np.linalg.norm(self.weights @ doubts))

    def fault(self, light: Light, names: list[str]) -> UnusableSignalError | None:
        if (turned := light.levels * self.signs < 0).any() and not turned.all():
            return UnusableSignalError(
                f"{names[turned.argmax()]}: The level has the opposite sign to the calibration's, "
                "as when unsigned samples are read as signed. Check how they are stored.",
                reason="wrong-light",
            )
        levels = np.abs(light.levels)
        damages = list(_damages(levels, light.pulses, names))
        as_it_is, undone = _logs(levels[None], light.pulses), np.vstack([d.logs for d in damages])
        odds = np.concatenate([d.odds for d in damages]) * self.clean.density(undone)
        clean, other = self.clean.density(as_it_is)[0], self.offset.density(as_it_is)[0]
        other *= _ANY_OFFSET_ODDS
        total = clean + other + odds.sum()
        true = self.glucose(undone)
        harmful = np.abs(self.glucose(as_it_is) - true) > _HARM * np.maximum(true, _LEAST_SHARE)
        # What offsets of any size did is not known, so half of them count as harmful.
        risk = odds @ harmful + other / 2 * self.weights.any()
        if clean > (1 - _SURE) * total and risk < _RISK * total:
            return self._drift(light)
        each = np.add.reduceat(odds, np.cumsum([0, *(len(d.odds) for d in damages[:-1])]))
        damage = damages[each.argmax() if each.max() > other else 0]
        return UnusableSignalError(damage.message, reason=damage.reason)

    def _drift(self, light: Light) -> UnusableSignalError | None:
        by_levels, by_pulses = light.drifts @ self.weights
        if min(abs(by_levels), abs(by_levels - by_pulses)) > self.most_drift:
            return UnusableSignalError(
                "The light level drifts without the pulse, more than it did in the calibration, as "
                f"it does when other light comes and goes. {_SHIELD}",
                reason="ambient-light",
            )
        return None


@dataclass(frozen=True, eq=False)
class _Damage:
    """For each size of a damage, the light that there was without it, and its odds beforehand."""

    reason: str
    message: str
    logs: Floats
    odds: Floats


def _damages(levels: Floats, pulses: Floats, names: list[str]) -> Iterator[_Damage]:
    stray = (
        "The light level has changed without the pulse, as it does when other light reaches the "
        f"sensor or an offset is added. {_SHIELD}"
    )
    count = len(names)
    # Small offsets are likelier than large ones, and light is added more often than taken away.
    sizes = np.where(_LOG_OFFSETS > 0, 1, 0.2) / (np.abs(_LOG_OFFSETS) + 0.1)
    places = [("", np.ones(count), 0.1)]
    places += [(f"{n}: ", row, 0.02 / count) for n, row in zip(names, np.eye(count), strict=True)]
    for where, touched, odds in places:
        true = levels + np.expm1(-_LOG_OFFSETS)[:, None] * touched * levels[touched > 0].min()
        # Taking an offset away spreads the logs of the other levels, which the density must follow.
        spread = (levels / true).prod(axis=1) * np.exp(-_LOG_OFFSETS)
        odds_by_size = odds * spread * sizes / sizes.sum()
        yield _Damage("ambient-light", where + stray, _logs(true, pulses), odds_by_size)
    for a, b in combinations(range(count), 2):
        message = (
            f"{names[a]} and {names[b]} seem to be swapped: each has the light that the other had "
            "in the calibration. Check the order and names of the channels."
        )
        order = [{a: b, b: a}.get(n, n) for n in range(count)]
        logs = _logs(levels[None, order], pulses[order])
        yield _Damage("swapped", message, logs, np.array([0.02]))


def _logs(levels: Floats, pulses: Floats) -> Floats:
    """The logs of each row of levels, followed by those of its depths."""
    logs = np.log(np.maximum(levels, np.finfo(float).tiny))
    return np.hstack([logs, np.log(pulses) - logs])


def motion_arrays(steady: Steadied | None) -> Arrays:
    """What `extract` adds to features taken after motion, for `screened_features` to judge."""
    if steady is None:
        return {}
    light = Light.of(steady.recording.values, steady.recording.rate_hz)
    return {
        "steadied/light": np.vstack([light.levels, light.pulses, light.drifts]),
        "steadied/doubts": steady.doubts,
    }


def screened_features(
    recording: Recording, extract: Callable[[Recording], Arrays], usual: UsualLight | None
) -> Arrays:
    """What `extract` gives, or `UnusableSignalError` if the light shows damage.

    The recording has the calibration's channels, in its order. Without `usual`, as for a model file
    of 0.1.0, the light is not judged.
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
    except RivalError as rivals:
        if usual is None or len(columns) < len(recording.channels):
            raise
        steady = usual.true_pulse(rivals)
        features = extract(steady.recording) | motion_arrays(steady)
    if usual and (fault := usual.sampling_fault(recording.rate_hz)):
        raise fault
    names = [recording.channels[column].name for column in columns]
    if usual and "steadied/light" in features:
        rows, doubts = features["steadied/light"], features["steadied/doubts"]
        light = Light(rows[0], rows[1], rows[2:])
        if fault := usual.motion_fault(doubts) or usual.fault(light, names):
            raise fault
        return features

    def fault_of(part: Recording) -> UnusableSignalError | None:
        return usual.fault(light, names) if usual and (light := _light_of(part)) else None

    if fault := fault_of(recording):
        # Finding the good part costs as much again, so it is done only to confirm.
        try:
            part = usable_stretch(recording, columns)
        except UnusableSignalError:
            raise fault from None
        if fault := fault_of(recording.cut(part.first, part.first + len(part.good))):
            raise fault
    return features


def _still(recording: Recording) -> Recording:
    """Without any motion that can be removed, since that would pass for pulse."""
    try:
        steady = steadied(recording, recording.columns(ChannelKind.PPG))
    except UnusableSignalError:
        return recording
    return steady.recording if steady else recording


def _light_of(recording: Recording) -> Light | None:
    columns = recording.columns(ChannelKind.PPG)
    return Light.of(recording.values[:, columns], recording.rate_hz) if columns else None


def _apart(light: Light | UsualLight) -> float:
    """How far apart the channels' levels usually lie, in pulse heights."""
    return float(np.median(np.ptp(light.levels, axis=-1) / light.pulses.max(axis=-1)))
