"""The rules by which checks, taken in time order, correct, pause or withdraw a profile."""

import math
from dataclasses import asdict, dataclass, field, replace
from datetime import timedelta
from typing import Any

from glucopulse.calibration.cgm_watch import CgmWatch
from glucopulse.calibration.day_shift import DAYS_TO_LEARN, DayShift, day_of
from glucopulse.calibration.pairing import BLOOD_WITHIN
from glucopulse.calibration.profile import Profile
from glucopulse.calibration.review import Check, Review, UnclaimedCheck
from glucopulse.calibration.stored import estimate_of, from_json, to_json
from glucopulse.sdk.values.estimate import EstimateStatus
from glucopulse.sdk.values.events import ReferenceKind
from glucopulse.sdk.values.units import LOW_MG_DL

_INDEPENDENT_AFTER = timedelta(minutes=25)
_CREDIT_FOR_A_HIT = 0.5
_MOST_MISSES = 3
_HITS_FOR_NEW_FIRMWARE = 3
_WIDEST_CGM_BIAS = math.log(1.6)
_FEWEST_TO_SCORE = 5
_BLOOD, _SENSOR = ReferenceKind.BLOOD, ReferenceKind.SENSOR
_RECALIBRATE = "Check the reference, then calibrate again."
_TEST_AGAIN = "Numbers are paused. Wash your hands, measure again and take a finger stick with it."


@dataclass
class _Misses:
    """Rises with each miss and falls with each hit, counting once in 25 minutes."""

    count: float = 0.0
    counted_at: float = 0.0

    def is_due(self, check: Check) -> bool:
        return check.time.timestamp() - self.counted_at >= _INDEPENDENT_AFTER.total_seconds()

    def add(self, check: Check) -> None:
        self.counted_at = check.time.timestamp()
        change = 1 if check.missed else -_CREDIT_FOR_A_HIT
        self.count = min(max(self.count + change, 0), _MOST_MISSES)


@dataclass
class Tally:
    """All that the checks so far have shown. Good ones later on never undo a withdrawal.

    `dubious` is a check that waits for a second. `errors` counts the scored checks, and sums the
    relative errors of the estimates, the usual value and the day's latest stick. `missed_a_low`
    outlasts the second reference, which may have come only after the low was treated.
    """

    shift: DayShift
    cgm: CgmWatch = field(default_factory=CgmWatch)
    misses: _Misses = field(default_factory=_Misses)
    cgm_misses: _Misses = field(default_factory=_Misses)
    cgm_disagrees: bool = False
    dubious: Check | None = None
    latest: Check | None = None
    withdrawn: str | None = None
    firmware_hits: dict[str, int] = field(default_factory=dict)
    errors: list[float] = field(default_factory=lambda: [0.0] * 4)
    missed_a_low: bool = False

    @classmethod
    def start(cls, profile: Profile) -> "Tally":
        """Before the first check."""
        return cls(DayShift(profile.within_day_sd, profile.usual_mg_dl))

    def to_json(self) -> str:
        """For the store, so that the next review can go on from here."""
        return to_json(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Tally":
        """The reverse of `to_json`."""
        fields = from_json(text)
        parts: dict[str, Any] = {"shift": DayShift, "cgm": CgmWatch, "dubious": _check}
        parts |= {"latest": _check, "misses": _Misses, "cgm_misses": _Misses}
        return cls(**fields | {n: make(**fields[n]) for n, make in parts.items() if fields[n]})

    def take(self, raw: Check, profile: Profile) -> Check:
        """Count a check of what the model said, and return it with the estimate as corrected."""
        check = replace(raw, estimate=self.shift.applied(raw.estimate))
        is_unlike = raw.estimate.status is EstimateStatus.UNFAMILIAR
        if is_unlike and not profile.beyond_seen(raw.estimate.glucose_mg_dl):
            return check  # The profile said itself that it could not tell.
        if raw.cgm and raw.cgm[0] != self.cgm.source:
            self.cgm, self.cgm_misses, self.cgm_disagrees = CgmWatch(raw.cgm[0]), _Misses(), False
        if raw.kind is _SENSOR:
            check = self._without_cgm_bias(raw, check)
        else:
            self.latest = check
        # A withheld estimate did no harm, but beside an ordinary reference it shows a large shift.
        is_withheld = is_unlike or profile.beyond_seen(check.estimate.glucose_mg_dl)
        is_extreme = check.far and profile.beyond_seen(check.reference_mg_dl)
        if self.withdrawn or (is_withheld and is_extreme):
            return check
        if not is_withheld:
            if not self._is_believed(check):
                return check
            self._count(raw, check)
        if isinstance(raw, UnclaimedCheck):
            return check  # It can pause the owner's values, but must not move them.
        if raw.kind is _BLOOD:
            self.shift.add_stick(raw.estimate, raw.time, raw.reference_mg_dl)
            self.cgm_misses, self.cgm_disagrees = _Misses(), False
            if raw.cgm:
                self.cgm.add_stick(raw.reference_mg_dl, raw.cgm[1])
                self._weigh_cgm(raw)
        elif check.kind is None or not self.cgm.bias:
            self.shift.add_other(raw.estimate, raw.reference_mg_dl)
        return check

    def review(self) -> Review:
        """Where the profile stands now."""
        paused = None
        if self.dubious:
            paused = f"At {_when(self.dubious)} the estimate was far from the reference."
        elif self.cgm_disagrees:
            paused = "The CGM and the estimates keep disagreeing, and either could be wrong."
        hits = self.firmware_hits
        return Review(
            self.withdrawn,
            f"{paused} {_TEST_AGAIN}" if paused and not self.withdrawn else None,
            tuple(sorted(name for name in hits if hits[name] >= _HITS_FOR_NEW_FIRMWARE)),
            self.cgm.bias or None,
            self._notes(),
            self.latest,
            self.shift,
        )

    def _without_cgm_bias(self, raw: Check, check: Check) -> Check:
        is_due = raw.time.timestamp() - self.cgm.seen_at >= _INDEPENDENT_AFTER.total_seconds()
        if raw.estimate.glucose_mg_dl and is_due:
            self.cgm.add_point(raw.time, raw.estimate.glucose_mg_dl, raw.reference_mg_dl)
            self._weigh_cgm(raw)
        return replace(check, reference_mg_dl=check.reference_mg_dl / (1 + self.cgm.bias))

    def _weigh_cgm(self, check: Check) -> None:
        self.cgm.weigh(check.time, self.shift.offset_after(check.time) or 0.0)
        if self.cgm.bias:
            self.shift.others = []  # Their gaps were the CGM's, not the sensor's.

    def _is_believed(self, check: Check) -> bool:
        """Hold back a dubious check until a second one confirms or clears it."""
        is_dubious = check.dangerous or (check.kind is _BLOOD and check.far)
        if first := self.dubious:
            if check.kind is _SENSOR and check.time - first.time < _INDEPENDENT_AFTER:
                return False
            # A study gives one stick to each of the recordings made beside it.
            is_same = check.kind is None and check.reference_mg_dl == first.reference_mg_dl
            if is_same and check.time - first.time <= BLOOD_WITHIN:
                return False
            same_day = day_of(check.time) == day_of(first.time)
            if is_dubious or (check.missed and same_day and check.gap_mg_dl * first.gap_mg_dl > 0):
                gap = abs(math.log(check.reference_mg_dl / check.claimed_mg_dl))
                may_be_bias = first.kind is check.kind is _SENSOR and gap < _WIDEST_CGM_BIAS
                if not may_be_bias:
                    self.withdrawn = (
                        f"At {_when(first)} it was dangerously far from the reference, and a "
                        f"second reference confirmed that. {_RECALIBRATE}"
                    )
                return False
            (self.cgm_misses if first.kind is _SENSOR else self.misses).count += 1
        if is_dubious and check.kind is not _SENSOR and _is_unwarned_low(check):
            if self.missed_a_low:
                self.withdrawn = f"At {_when(check)} it missed a low once more. {_RECALIBRATE}"
            self.missed_a_low = True
        self.dubious = check if is_dubious else None
        return not is_dubious

    def _count(self, raw: Check, check: Check) -> None:
        misses = self.cgm_misses if check.kind is _SENSOR else self.misses
        if not misses.is_due(check):
            return
        misses.add(check)
        has_failed = misses.count >= _MOST_MISSES
        if check.kind is _SENSOR:
            self.cgm_disagrees = has_failed or (self.cgm_disagrees and misses.count > 1)
            has_failed = self.cgm_disagrees and self.cgm.is_unfollowed(self.shift.within_sd)
        if has_failed:
            self.withdrawn = (
                f"Up to {_when(check)} it missed the reference again and again. {_RECALIBRATE}"
            )
        hits = self.firmware_hits.get(check.firmware or "", 0)
        if check.firmware and hits < _HITS_FOR_NEW_FIRMWARE:
            # Uncorrected, or the day's offset would hide what the firmware changed.
            missed = replace(check, estimate=raw.estimate).missed
            self.firmware_hits[check.firmware] = 0 if missed else hits + 1
        if check.estimate.glucose_mg_dl and check.estimate.time:
            usual, sticks = self.shift.usual_mg_dl, self.shift.sticks_for(check.estimate.time)
            guesses = check.claimed_mg_dl, usual, sticks[-1][1] if sticks else usual
            errors = 1, *(abs(guess / check.reference_mg_dl - 1) for guess in guesses)
            self.errors = [total + error for total, error in zip(self.errors, errors, strict=True)]

    def _notes(self) -> tuple[str, ...]:
        notes, (count, *errors) = [], self.errors
        if count >= _FEWEST_TO_SCORE:
            own, usual, stick = (error / count for error in errors)
            notes.append(
                f"Over {count:.0f} later references its MARD is {own:.1%}, against {usual:.1%} for "
                f"the usual value and {stick:.1%} for the day's latest finger stick."
            )
        if self.shift.days >= DAYS_TO_LEARN:
            notes.append(
                f"References on {self.shift.days} later days show that the sensor shifts by about "
                f"{self.shift.spread:.0%} between days. The intervals allow for that."
            )
        if bias := self.cgm.bias:
            notes.append(
                f"The CGM looks biased: it reads about {abs(bias):.0%} "
                f"{'above' if bias > 0 else 'below'} both finger sticks and estimates. That is "
                "not held against the profile."
            )
        return tuple(notes)


def _is_unwarned_low(check: Check) -> bool:
    return check.reference_mg_dl < LOW_MG_DL <= (check.estimate.low_mg_dl or 0)


def _check(estimate: dict[str, Any], kind: str | None, cgm: Any, **rest: Any) -> Check:
    typed: dict[str, Any] = {"kind": kind and ReferenceKind(kind), "cgm": cgm and tuple(cgm)}
    return Check(estimate=estimate_of(estimate), **typed | rest)


def _when(check: Check) -> str:
    return f"{check.time.astimezone():%Y-%m-%d %H:%M}"
