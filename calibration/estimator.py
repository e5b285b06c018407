"""From a recording to an estimate, or to the reason there is none."""

import logging
from collections import deque
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from glucopulse.calibration.matching import conformed
from glucopulse.calibration.profile import Profile
from glucopulse.sdk.accuracy.intervals import Intervals
from glucopulse.sdk.errors import InputError, UnusableSignalError
from glucopulse.sdk.methods import Example, Predictions
from glucopulse.sdk.values.arrays import Arrays
from glucopulse.sdk.values.estimate import Estimate, EstimateStatus
from glucopulse.sdk.values.recording import Recording
from glucopulse.sdk.values.units import LOW_MG_DL, POSSIBLE_MG_DL

_log = logging.getLogger(__name__)
_TREND_VALUES = 100
_TREND_OVER = timedelta(minutes=45)
_TREND_ERROR_MG_DL_MIN = 0.7
_SDS_PER_INTERVAL = 3.29
_BEYOND_SEEN = 1.25
_UNLIKE = "This pulse is unlike any in the calibration."
_USE_A_METER = "Measure again, and use a finger-stick meter if you feel unwell."


@dataclass(frozen=True, eq=False)
class Answer:
    """What may be shown and, for checking against references only, what the model said."""

    shown: Estimate
    unscreened: Estimate | None = None
    features: Arrays | None = None


class Estimator:
    """Estimates with one profile. Give it recordings in time order: it remembers the last few."""

    def __init__(self, profile: Profile) -> None:
        self.profile = profile
        self._examples: deque[Example] = deque(maxlen=profile.method.remembers)
        self._values: deque[Estimate] = deque(maxlen=_TREND_VALUES)

    def estimate(
        self, recording: Recording, *, allow_unverified: bool = False, about: Example | None = None
    ) -> Estimate:
        """The estimate, which holds no number unless its status is `OK` or one was allowed.

        `about` can give meal time and blood pressure, for a method that takes them.
        """
        return self.answer(recording, allow_unverified=allow_unverified, about=about).shown

    def answer(
        self, recording: Recording, *, allow_unverified: bool = False, about: Example | None = None
    ) -> Answer:
        """As `estimate`, keeping what was withheld."""
        from glucopulse.sdk.features.former_names import with_former_names
        from glucopulse.sdk.signal.light import screened_features

        profile = self.profile
        blank = Estimate(
            EstimateStatus.OK, recording.middle, emulated=recording.emulated or profile.emulated
        )

        def refusal(status: EstimateStatus, reason: object) -> Answer:
            _log.info("No estimate: %s", status)
            return Answer(replace(blank, status=status, reasons=(str(reason),)))

        try:
            recording = conformed(
                recording, profile.channels, profile.device_id, emulated=profile.emulated
            )
        except InputError as error:
            return refusal(EstimateStatus.WRONG_METER, error)
        if recording.rate_fault:
            return refusal(EstimateStatus.RATE_MISMATCH, recording.rate_fault)
        try:
            features = screened_features(recording, profile.method.extract, profile.light)
        except UnusableSignalError as error:
            return refusal(EstimateStatus.POOR_SIGNAL, error)
        example = (about or Example({})).blinded()
        example = replace(example, features=with_former_names(features), time=recording.middle)
        earlier = [e for e in self._examples if e.time and example.time and e.time < example.time]
        try:
            predictions = profile.model.predict([*earlier, example])
        except InputError as error:
            if error.reason != "wrong-channels":
                raise
            return refusal(EstimateStatus.POOR_SIGNAL, error)
        self._examples.append(example)

        result = self._result(blank, predictions)
        if result is None:
            return refusal(EstimateStatus.UNFAMILIAR, f"{_UNLIKE} {_USE_A_METER}")
        if doubts := self._doubts(result, recording, example, bool(predictions.unfamiliar[-1])):
            reasons = tuple(reason for reasons in doubts.values() for reason in reasons)
            result = replace(result, status=next(iter(doubts)), reasons=reasons)
            if not allow_unverified:
                _log.info("Estimate withheld: %s", ", ".join(doubts))
                return Answer(result.withheld(), result, features)
        return Answer(replace(result, trend_mg_dl_min=self._trend(result)), result, features)

    def _result(self, blank: Estimate, predictions: Predictions) -> Estimate | None:
        if predictions.probabilities is not None:
            best = self.profile.model.classes[int(predictions.probabilities[-1].argmax())]
            return replace(
                blank, label=best.label, low_mg_dl=best.low_mg_dl, high_mg_dl=best.high_mg_dl
            )
        assert predictions.glucose_mg_dl is not None
        assert self.profile.interval_factor is not None
        value = predictions.glucose_mg_dl[-1:]
        if not POSSIBLE_MG_DL[0] <= value[0] <= POSSIBLE_MG_DL[1]:
            return None
        low, high = Intervals(self.profile.interval_factor).bounds(value)
        return replace(
            blank, glucose_mg_dl=value.item(), low_mg_dl=low.item(), high_mg_dl=high.item()
        )

    def _doubts(
        self, result: Estimate, recording: Recording, example: Example, unfamiliar: bool
    ) -> dict[EstimateStatus, tuple[str, ...]]:
        """Everything that stands against a result, the gravest first."""
        profile = self.profile
        doubts = profile.doubts(result.time, firmware=recording.firmware)
        if side := self._beyond_seen(result):
            doubts[EstimateStatus.UNFAMILIAR] = (
                f"Glucose may be {side} than anything the calibration has seen. {_USE_A_METER}",
            )
        elif missing := profile.model.missing_inputs(example):
            flags = " and ".join(f"--{name.replace('_', '-')}" for name in missing)
            doubts[EstimateStatus.UNFAMILIAR] = (f"The profile was fitted with {flags}. Give it.",)
        elif unfamiliar:
            doubts[EstimateStatus.UNFAMILIAR] = (f"{_UNLIKE} {_USE_A_METER}",)
        return doubts

    def _beyond_seen(self, result: Estimate) -> str | None:
        if result.glucose_mg_dl is None or self.profile.seen_mg_dl is None:
            return None
        lowest, highest = self.profile.seen_mg_dl
        floor = 0 if self.profile.shows_lows else LOW_MG_DL
        if result.glucose_mg_dl < max(lowest / _BEYOND_SEEN, floor):
            return "lower"
        return "higher" if result.glucose_mg_dl > highest * _BEYOND_SEEN else None

    def _trend(self, result: Estimate) -> float | None:
        """The recent slope, once there are enough values for it to be more than their noise."""
        if not (result.time and result.glucose_mg_dl and result.low_mg_dl and result.high_mg_dl):
            return None
        self._values.append(result)
        minutes, values = np.array([
            ((earlier.time - result.time) / timedelta(minutes=1), earlier.glucose_mg_dl)
            for earlier in self._values
            if earlier.time and timedelta() <= result.time - earlier.time <= _TREND_OVER
        ]).T  # fmt: skip
        minutes -= minutes.mean()
        noise = (result.high_mg_dl - result.low_mg_dl) / _SDS_PER_INTERVAL
        if noise >= _TREND_ERROR_MG_DL_MIN * np.linalg.norm(minutes):
            return None
        return float(minutes @ values / (minutes @ minutes))
