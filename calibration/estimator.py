"""From a recording to an estimate, or to the reason there is none."""

import logging
from collections import deque
from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np

from glucopulse.calibration.extremes import warned_by_correction, warned_by_pulse, warned_by_range
from glucopulse.calibration.matching import conformed
from glucopulse.calibration.profile import OLDER_RULES, Profile, resting_rate
from glucopulse.sdk.accuracy.intervals import SDS_EACH_SIDE, Intervals
from glucopulse.sdk.errors import InputError, UnusableSignalError
from glucopulse.sdk.methods import Example, Predictions
from glucopulse.sdk.methods.pulse_rate import pulse_rate
from glucopulse.sdk.values.arrays import Arrays
from glucopulse.sdk.values.estimate import Estimate, EstimateStatus
from glucopulse.sdk.values.recording import Recording
from glucopulse.sdk.values.units import LOW_MG_DL, POSSIBLE_MG_DL

_log = logging.getLogger(__name__)
_TREND_VALUES = 100
_TREND_OVER = timedelta(minutes=45)
_TREND_ERROR_MG_DL_MIN = 0.7
_RESTING_OVER = timedelta(hours=14)
_RATES_KEPT = 200
_UNLIKE = "This pulse is unlike any in the calibration."
_LEVEL_UNKNOWN = (
    "The recording has no light level, and this older model does not say whether its own had one. "
    "If they had, this result is wrong: give the raw recording. A newly trained one checks this."
)
_USE_A_METER = "Measure again, and use a finger-stick meter if you feel unwell."


@dataclass(frozen=True, eq=False)
class Answer:
    """What may be shown and, for checking against references only, what the model said.

    `unscreened` is not corrected for its day. Its status says only whether the input was familiar.
    """

    shown: Estimate
    unscreened: Estimate | None = None
    features: Arrays | None = None


def _widened(result: Estimate, sd: float) -> Estimate:
    """With room in its interval for a further error, given as a share of the value."""
    value, low, high = result.glucose_mg_dl, result.low_mg_dl, result.high_mg_dl
    if not (sd and value and low and high):
        return result
    below, above = np.exp(np.hypot(np.log([value / low, high / value]), SDS_EACH_SIDE * sd))
    return replace(result, low_mg_dl=float(value / below), high_mg_dl=float(value * above))


class Estimator:
    """Estimates with one profile, and stores nothing.

    Give it recordings in time order: it remembers the last few. It knows nothing of later
    references, which `Calibration.estimate` also weighs.

    Args:
        profile: From `Profile.load` or `Calibration.fit`.

    Examples:
        >>> from glucopulse.calibration import Estimator, Profile
        >>> from glucopulse.sdk.files import read_recording
        >>> estimator = Estimator(Profile.load("trial.model"))
        >>> estimate = estimator.estimate(read_recording("trial/virtual-0-0004.csv"))
        >>> print(estimate.status, estimate.glucose_mg_dl)
        unverified None
    """

    def __init__(self, profile: Profile) -> None:
        self.profile = profile
        self._examples: deque[Example] = deque(maxlen=profile.method.remembers)
        self._rates: deque[Example] = deque(maxlen=_RATES_KEPT)
        self._values: deque[Estimate] = deque(maxlen=_TREND_VALUES)

    def estimate(
        self, recording: Recording, *, allow_unverified: bool = False, about: Example | None = None
    ) -> Estimate:
        """Estimate glucose from a recording. A refusal is no error, but an estimate with no number.

        Args:
            recording: A measurement from the calibrated sensor.
            allow_unverified: Give a flagged number where there would be none, if one can be made.
            about: Meal time and blood pressure, for a method that takes them.
        """
        return self.answer(recording, allow_unverified=allow_unverified, about=about).shown

    def answer(
        self, recording: Recording, *, allow_unverified: bool = False, about: Example | None = None
    ) -> Answer:
        """As `estimate`, whose result is in `shown`. What was withheld is kept for later checks.

        Args:
            recording: A measurement from the calibrated sensor.
            allow_unverified: Give a flagged number where there would be none, if one can be made.
            about: Meal time and blood pressure, for a method that takes them.
        """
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
            if error.reason in ("ambient-light", "swapped"):
                # These are only likely, and a real low or high can look the same.
                plain = Estimator(replace(profile, light=None)).estimate(recording, about=about)
                blank = replace(blank, may_be_low=plain.may_be_low, may_be_high=plain.may_be_high)
            return refusal(EstimateStatus.POOR_SIGNAL, error)
        about = about or Example({})
        example = replace(
            about.blinded(),
            features=with_former_names(features),
            time=recording.middle,
            pulse_rate_bpm=about.pulse_rate_bpm or pulse_rate(recording, features),
        )
        earlier = [e for e in self._examples if e.time and example.time and e.time < example.time]
        try:
            predictions = profile.model.predict([*earlier, example])
        except InputError as error:
            if error.reason != "wrong-channels":
                raise
            return refusal(EstimateStatus.POOR_SIGNAL, error)
        self._examples.append(example)

        said = self._result(blank, predictions)
        if said is None:
            assert predictions.glucose_mg_dl is not None
            value = predictions.glucose_mg_dl[-1].item()
            blank = replace(blank, may_be_low=value < LOW_MG_DL, may_be_high=value > LOW_MG_DL)
            return refusal(EstimateStatus.UNFAMILIAR, f"{_UNLIKE} {_USE_A_METER}")
        doubts = profile.doubts(said.time, firmware=recording.firmware)
        if unlike := self._unlike(example, bool(predictions.unfamiliar[-1])):
            said = replace(said, status=EstimateStatus.UNFAMILIAR)
            doubts[EstimateStatus.UNFAMILIAR] = (unlike,)
        shown = self._screened(said, example, doubts, allow_unverified)
        if shown.has_result:
            shown = replace(shown, trend_mg_dl_min=self._trend(said))
            if not profile.light and any(n.startswith("ac/") for n in features.get("names", ())):
                shown = replace(shown, reasons=(*shown.reasons, _LEVEL_UNKNOWN))
        return Answer(shown, said, features)

    def _screened(
        self,
        said: Estimate,
        example: Example,
        doubts: dict[EstimateStatus, tuple[str, ...]],
        allow_unverified: bool,
    ) -> Estimate:
        """What the model said, corrected for its day, with its warnings, or else withheld."""
        profile = self.profile
        shift = profile.review and profile.review.shift
        result = shift.applied(said) if shift else said
        if profile.light:
            result = _widened(result, profile.light.motion_sd(example.features))
        if side := profile.beyond_seen(result.glucose_mg_dl):
            doubts[EstimateStatus.UNFAMILIAR] = (
                f"Glucose may be {side} than anything the calibration has seen. {_USE_A_METER}",
            )
        reasons = tuple(reason for reasons in doubts.values() for reason in reasons)
        if profile.verified and profile.verdict.outdated:
            reasons += (OLDER_RULES,)
        result = replace(result, status=next(iter(doubts), EstimateStatus.OK), reasons=reasons)
        # The wide interval of a profile that never passed says nothing about this moment.
        if profile.verdict.verified or allow_unverified or side:
            result = warned_by_range(result, side)
            result = warned_by_correction(result, said, shift) if shift else result
            result = warned_by_pulse(result, profile, example, self._resting_rate(example))
        if doubts and not allow_unverified:
            _log.info("Estimate withheld: %s", ", ".join(doubts))
            return result.withheld()
        return result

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

    def _unlike(self, example: Example, unfamiliar: bool) -> str | None:
        if missing := self.profile.model.missing_inputs(example):
            flags = " and ".join(f"--{name.replace('_', '-')}" for name in missing)
            return f"The profile was fitted with {flags}. Give it."
        return f"{_UNLIKE} {_USE_A_METER}" if unfamiliar else None

    def _resting_rate(self, example: Example) -> float | None:
        """The calibration's, or that of the last hours if the pulse has been slower since."""
        profile, now = self.profile, example.time
        usual = profile.resting_rate_bpm
        if usual is None and not profile.population:  # A model file of release 0.1.0.
            usual = profile.model.resting_rate_bpm()
        recent = [e for e in self._rates if now and e.time and abs(now - e.time) < _RESTING_OVER]
        self._rates.append(replace(example, features={}))
        return min(filter(None, [usual, resting_rate(recent)]), default=None)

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
        noise = (result.high_mg_dl - result.low_mg_dl) / (2 * SDS_EACH_SIDE)
        if noise >= _TREND_ERROR_MG_DL_MIN * np.linalg.norm(minutes):
            return None
        return float(minutes @ values / (minutes @ minutes))
