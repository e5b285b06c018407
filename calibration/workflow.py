"""The calibration workflow that the command line and the wizard both drive."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

from glucopulse.calibration import daily
from glucopulse.calibration.day_shift import day_of
from glucopulse.calibration.estimator import Estimator
from glucopulse.calibration.extension import with_earned_expiry
from glucopulse.calibration.extremes import FRESH_FOR, warned_by_references
from glucopulse.calibration.fitting import (
    MEAL_REACH,
    Pair,
    fit_run,
    judged_anew,
    pair_up,
    with_meal,
)
from glucopulse.calibration.matching import conformed
from glucopulse.calibration.pairing import BLOOD_WITHIN, REACH, Pairing
from glucopulse.calibration.profile import DEFAULT_VALID_DAYS, Profile
from glucopulse.calibration.review import Review
from glucopulse.calibration.reviewing import review_run
from glucopulse.calibration.standing import is_taken_back, remember_withdrawal, take_back
from glucopulse.calibration.store import Store
from glucopulse.calibration.stored import CalibrationRun, Measurement, StoredReference
from glucopulse.calibration.suspects import USUAL_OVER, question
from glucopulse.sdk.accuracy.sufficiency import FEWEST_PAIRS
from glucopulse.sdk.devices.device import Device
from glucopulse.sdk.devices.measuring import SHOW_FOR_S
from glucopulse.sdk.errors import InputError, UnusableSignalError
from glucopulse.sdk.methods import Example, Method, get_method
from glucopulse.sdk.methods.base import channels_used
from glucopulse.sdk.support.progress import Progress, no_progress
from glucopulse.sdk.values.estimate import Estimate, EstimateStatus
from glucopulse.sdk.values.events import Reference, ReferenceKind, ReferenceLog, ReferenceRange
from glucopulse.sdk.values.recording import Recording
from glucopulse.sdk.values.units import GlucoseUnit, checked_mg_dl

COLLECTING = "study_conditions"
"""The preference that marks a participant of a study, and holds their conditions."""

_ONCE_VERIFIED = "once_verified_run"
_LONGEST_NAME = 100
_RESUME_WITHIN = timedelta(days=1)
_LONGEST_VALID_DAYS = 3650
_REFERENCE_WARNS = "This warning comes from the latest reference, not from the sensor."
_MOVED_WRONGLY = (
    "The last value rested on a finger stick that has since been changed. Measure again."
)


class Calibration:
    """One person's measurements, references, meals and profile, kept under a name.

    It holds nothing but what is in the store, so another object or process can take over at any
    moment. The usual order is `add_measurement`, `add_references` and `add_meal` through day 1 (or
    `collect`, which does the first two), then `fit`, and from then on `estimate`.

    Args:
        name: The profile's name. A new one needs no setting up.
        store: Where it is kept. None is the store in the data folder.

    Raises:
        InputError: The name is empty, too long or unprintable, or the store cannot be opened.

    Examples:
        Six pairs can be fitted, but are too few to be verified, so no number is given.

        >>> from glucopulse.calibration import Calibration
        >>> from glucopulse.sdk import Reference, ReferenceKind
        >>> from glucopulse.sdk.files import read_recording, read_study
        >>> me = Calibration("example")
        >>> for row in read_study("trial/study.csv").rows[:6]:
        ...     recording = read_recording(row.recording)
        ...     stick = Reference(recording.middle, row.glucose_mg_dl, ReferenceKind.BLOOD)
        ...     stored = me.add_measurement(recording), me.add_references([stick])
        >>> profile = me.fit()
        >>> profile.pairs, profile.verified
        (6, False)
        >>> estimate = me.estimate(recording)
        >>> print(estimate.status, estimate.glucose_mg_dl)
        unverified None
    """

    def __init__(self, name: str, store: Store | None = None) -> None:
        if not (name.strip() and name.isprintable() and len(name) <= _LONGEST_NAME):
            raise InputError(f"A profile name needs 1 to {_LONGEST_NAME} printable characters.")
        self.name = name
        self.store = store or Store()
        self._fitted: tuple[CalibrationRun, Profile, Estimator] | None = None
        self._reviewed: int | None = None
        self._lock = threading.Lock()

    @property
    def preferences(self) -> dict[str, Any]:
        """Choices kept with the profile. Never put a secret here."""
        return self.store.preferences(self.name)

    def set_preferences(self, **changes: Any) -> None:
        """Change some choices and keep the rest.

        Args:
            **changes: Values that JSON can hold, by name.

        Examples:
            >>> from glucopulse.calibration import Calibration
            >>> me = Calibration("example")
            >>> me.set_preferences(unit="mmol/L")
            >>> me.unit.digits(99)
            '5.5'
        """
        self.store.set_preferences(self.name, changes)

    @property
    def unit(self) -> GlucoseUnit:
        """The unit that this person reads."""
        return GlucoseUnit(self.preferences.get("unit", GlucoseUnit.MG_DL))

    @property
    def collect_only(self) -> bool:
        """Whether this is a participant of a study, for whom nothing is fitted or estimated."""
        return COLLECTING in self.preferences

    @property
    def current_run(self) -> CalibrationRun | None:
        """The calibration that measurements are added to."""
        return next(reversed(self.store.runs(self.name)), None)

    round = current_run  # Its name in release 0.1.0.

    @property
    def profile(self) -> Profile | None:
        """The profile in use. A new calibration replaces it only once that has been fitted."""
        in_use = self._in_use()
        return in_use[1].profile if in_use else None

    def begin(
        self,
        method: Method | None = None,
        *,
        valid_days: float = DEFAULT_VALID_DAYS,
        start_from: Profile | None = None,
    ) -> CalibrationRun:
        """Start a new calibration. The present profile serves until the new one is fitted.

        Earlier data is kept but not used, so references once read in the wrong zone cannot mix in.

        Args:
            method: From `get_method`. None is that of `start_from`, or else the default.
            valid_days: How long the profile will last after its last day of pairs.
            start_from: A population model to start from, read with `Profile.load`.

        Raises:
            InputError: `valid_days` is not above 0 or is over 3650, `start_from` has another
                method, or the person is `collect_only`.
        """
        self._refuse_participant()
        method = method or (start_from.method if start_from else get_method())
        if not 0 < valid_days <= _LONGEST_VALID_DAYS:
            raise InputError(f"A profile can last above 0 and up to {_LONGEST_VALID_DAYS} days.")
        if start_from and start_from.method != method:
            raise InputError(
                f"The population model uses {start_from.method.name} with its own settings. "
                "Leave out the method and settings, or start from another model."
            )
        self.store.add_run(self.name, method, valid_days, start_from)
        return self.store.runs(self.name)[-1]

    def interrupted(self, method: Method, device: Device) -> int:
        """How many usable measurements an unfinished calibration has that can go on now, if any.

        Args:
            method: The method that is wanted now. It must be the calibration's.
            device: The open sensor. It must be the one that took them, within the last day.
        """
        run, now = self.current_run, device.clock.now()
        if run is None or run.fits or run.method != method:
            return 0
        usable = [m for m in self.measurements() if not m.problem]
        if not usable or usable[-1].header.device_id != device.identity:
            return 0
        last = usable[-1].time
        return len(usable) if last and now - _RESUME_WITHIN <= last <= now else 0

    def add_measurement(self, recording: Recording, about: Example | None = None) -> Measurement:
        """Store a calibration measurement. The first begins a calibration, if none has begun.

        Args:
            recording: The samples. Their time is what pairs them with a reference.
            about: Its reference, person or time, or features that are already extracted.

        Returns:
            What was stored. A poor signal is no error: its `problem` says why it is unusable.

        Raises:
            InputError: It comes from another meter or has other channels than the first, or the
                reference in `about` is impossible.
        """
        run = self.current_run or self.begin()
        method, about = run.method, about or Example({})
        about = replace(about, time=about.time or recording.middle)
        if about.glucose_mg_dl is not None:
            checked_mg_dl(about.glucose_mg_dl, GlucoseUnit.MG_DL)
        first = next((m.header for m in self.store.measurements(run, limit=1)), recording)
        channels = channels_used(method, first.channels)
        meter = None if self.collect_only else first.device_id  # A study does well to swap them.
        matched = conformed(recording, channels, meter, emulated=first.emulated)
        problem = recording.rate_fault
        if not (problem or about.features):
            try:
                about = replace(about, features=method.extract(matched))
            except UnusableSignalError as error:
                problem = str(error)
        if not problem and any(m.for_calibration for m in self.store.same_samples(run, recording)):
            problem = "This recording is in the calibration already. Each one counts once."
        return self.store.add_measurement(run, recording, about, problem)

    def add_references(self, readings: Iterable[Reference] | ReferenceLog) -> int:
        """Keep the readings that are new, and count them. The profile is checked against them.

        A known reading takes its source's new value, unless it was corrected here, and an excluded
        one stays excluded. Given a whole log, readings that its source has deleted are withdrawn.

        Args:
            readings: Finger sticks or CGM readings, or a log from `Device.references` or
                `read_references`.

        Raises:
            InputError: A reading that is not in a log has no zone, or an impossible value such as
                one in mmol/L. None is then stored.

        Examples:
            >>> from datetime import UTC, datetime
            >>> from glucopulse.calibration import Calibration
            >>> from glucopulse.sdk import Reference, ReferenceKind
            >>> me = Calibration("example")
            >>> stick = Reference(datetime.now(UTC), 104, ReferenceKind.BLOOD)
            >>> me.add_references([stick]), me.add_references([stick])
            (1, 0)
        """
        if not isinstance(readings, ReferenceLog):  # A log's reader has skipped its bad ones.
            readings = ReferenceLog(tuple(map(_checked, readings)))
        return self.store.add_references(self.current_run or self.begin(), readings)

    def question(self, reading: Reference, replacing: int | None = None) -> str | None:
        """What to ask before keeping a finger stick, if it looks mistyped. Nothing is stored.

        Args:
            reading: The stick as it was typed.
            replacing: The `id` of the stored reference that it would correct.
        """
        stored = self._references_near(reading.time - USUAL_OVER, reading.time + REACH)
        known = [s.reading for s in stored if not s.excluded and s.id != replacing]
        made = self.history(after=reading.time - BLOOD_WITHIN)
        near = [m.shown for m in made if m.time and m.time <= reading.time + BLOOD_WITHIN]
        shown = next((e for e in reversed(near) if e and e.status is EstimateStatus.OK), None)
        return question(reading, known, shown, self.unit)

    def add_meal(self, start: datetime) -> None:
        """Record a meal or snack, at the time or later. The next `fit` uses it.

        Args:
            start: When it began, with a zone.

        Raises:
            InputError: The time has no zone.
        """
        if start.utcoffset() is None:
            raise InputError("A meal's time needs its time zone.")
        self.store.add_meal(self.name, start)

    def remove_meal(self, start: datetime) -> None:
        """Forget a meal that was recorded by mistake.

        Args:
            start: Its time, as `meals` gives it.
        """
        self.store.remove_meal(self.name, start)

    def meals(self, after: datetime | None = None) -> list[datetime]:
        """The starts of the recorded meals, oldest first.

        Args:
            after: Only those from this time on.
        """
        return self.store.meals(self.name, after)

    def measurements(self, after: datetime | None = None) -> list[Measurement]:
        """The current calibration's measurements, those for daily use included.

        Each has its `id`, `time`, `problem` and `excluded`, and `shown` if it was estimated.

        Args:
            after: Only those from this time on.
        """
        run = self.current_run
        return self.store.measurements(run, after=after) if run else []

    def references(
        self, since: CalibrationRun | None = None, after: datetime | None = None
    ) -> list[StoredReference]:
        """The current calibration's references, oldest first, each as `id`, `reading`, `excluded`.

        Args:
            since: An earlier calibration, as `begin` returned it, to start with that one's.
            after: Only those from this time on.
        """
        runs = self.store.runs(self.name)
        runs = [r for r in runs if r.id >= since.id] if since else runs[-1:]
        return [stored for run in runs for stored in self.store.references(run, after)]

    def pairs(self) -> list[Pair]:
        """The usable measurements that have a reference: what `fit` would use."""
        return pair_up(self.measurements(), self.pairing())

    def correct_reference(self, number: int, value: float, unit: GlucoseUnit) -> None:
        """Replace a mistyped reference. Call `fit` again if the profile was fitted on it.

        Args:
            number: Its `id` in `references()`.
            value: The right value.
            unit: The unit of that value.

        Raises:
            InputError: There is no such reference, or the value is impossible.

        Examples:
            >>> from datetime import UTC, datetime
            >>> from glucopulse.calibration import Calibration
            >>> from glucopulse.sdk import GlucoseUnit, Reference, ReferenceKind
            >>> me = Calibration("example")
            >>> me.add_references([Reference(datetime.now(UTC), 401, ReferenceKind.BLOOD)])
            1
            >>> me.correct_reference(me.references()[-1].id, 104, GlucoseUnit.MG_DL)
            >>> me.references()[-1].reading.glucose_mg_dl
            104.0
        """
        with self._taking_back_what_it_moved():
            self.store.correct_reference(self.name, number, checked_mg_dl(value, unit))

    def exclude_reference(self, number: int, excluded: bool = True) -> None:
        """Leave a reference out, or take it back in.

        Args:
            number: Its `id` in `references()`.
            excluded: False takes it back in.

        Raises:
            InputError: There is no such reference.
        """
        with self._taking_back_what_it_moved():
            self.store.exclude_reference(self.name, number, excluded)

    def exclude_measurement(self, number: int, excluded: bool = True) -> None:
        """Leave a measurement out, or take it back in.

        Args:
            number: Its `id` in `measurements()`.
            excluded: False takes it back in.

        Raises:
            InputError: There is no such measurement.
        """
        self.store.exclude_measurement(self.name, number, excluded)

    def fit(self, *, seed: int = 0, progress: Progress = no_progress) -> Profile:
        """Fit on every pair so far, verify, and save the profile whatever the verdict.

        A verified profile's expiry moves only once five later pairs within a day, 25 minutes or
        more apart, show its values rising and falling with the references.

        Args:
            seed: Fixes what is random in the fit.
            progress: Called with a task's name, the steps done and the steps in all.

        Returns:
            The profile, which is now in use. If it is not `verified`, its `reasons` say why.

        Raises:
            InputError: There are fewer than five pairs, or too few new ones after a withdrawal or
                during a pause, or the person is `collect_only`.
        """
        self._refuse_participant()
        run, pairs, in_use = self.current_run or self.begin(), self.pairs(), self._in_use()
        previous = in_use[1].profile if in_use else None
        if run.fits and previous:
            _refuse_outvoting(previous, pairs)
        profile = fit_run(
            self.store, run, pairs, self.meals(), self.unit, seed=seed, progress=progress
        )
        # A failed verdict in between must not let the next fit start a new week untested.
        was_verified = self.preferences.get(_ONCE_VERIFIED) == run.id
        if run.fits and previous and (previous.verdict.verified or was_verified):
            profile = with_earned_expiry(profile, previous, pairs, timedelta(days=run.valid_days))
            if not profile.verdict.verified:
                self.store.set_preferences(self.name, {_ONCE_VERIFIED: run.id})
        if in_use and previous and previous.withdrawn:
            remember_withdrawal(self.store, self.name, in_use[0])
        self.store.save_profile(run, profile)
        return profile

    def estimate(
        self, recording: Recording, *, allow_unverified: bool = False, about: Example | None = None
    ) -> Estimate:
        """Estimate glucose from a recording, and store both.

        Args:
            recording: A measurement from the calibrated sensor.
            allow_unverified: Give a flagged number where there would be none, if one can be made.
            about: Meal time, blood pressure, or a reference for `review` to check against.

        Returns:
            The estimate. A refusal is no error: its `status` and `reasons` say why there is no
                number.

        Raises:
            InputError: The person is `collect_only`.

        Examples:
            >>> from glucopulse.calibration import Calibration
            >>> from glucopulse.sdk.files import read_recording
            >>> print(Calibration("newcomer").estimate(read_recording("pulse.csv")).status)
            not-calibrated
        """
        self._refuse_participant()
        time, in_use = recording.middle, self._in_use()
        about = replace(about or Example({}), time=time)
        if in_use is None:
            reason = f"{self.name} has no calibration yet. Calibrate first."
            return self._warned(
                Estimate(EstimateStatus.NOT_CALIBRATED, time, reasons=(reason,)), about
            )
        run, estimator = in_use
        meals = self.meals(time - MEAL_REACH) if time else []
        answer = estimator.answer(
            recording, allow_unverified=allow_unverified, about=with_meal(about, meals)
        )
        answer = replace(answer, shown=self._warned(answer.shown, about))
        about = replace(about, features=answer.features or {})
        problem = None if answer.features else " ".join(answer.shown.reasons)
        stored = self.store.add_measurement(run, recording, about, problem, answer)
        # A reference that came before its measurement can discredit this very estimate.
        if answer.shown.status is EstimateStatus.OK and (profile := self.profile):
            for status, reasons in profile.doubts(time).items():
                shown = replace(answer.shown, status=status, reasons=reasons)
                shown = shown if allow_unverified else shown.withheld()
                self.store.amend_shown(stored, shown)
                return shown
        return answer.shown

    def showing(
        self, now: datetime, device_id: str | None = None, last: Estimate | None = None
    ) -> Estimate | None:
        """What a display may show now: a refusal, a recent estimate, a warning alone, or nothing.

        A number that only `allow_unverified` let through is left out.

        Args:
            now: The present time, with a zone.
            device_id: The `identity` of the connected sensor, to refuse another meter.
            last: Takes the place of the newest stored estimate.
        """
        profile, lasts = self.profile, timedelta(seconds=SHOW_FOR_S)
        if profile and last is None:
            last = daily.recent_estimate(profile, self.history(after=now - lasts), now, lasts)
        if last and last.time and last.status is EstimateStatus.OK:
            made = (m for m in self.history(after=last.time) if m.time == last.time)
            if any(is_taken_back(m, self.preferences) for m in made):
                last = replace(last, status=EstimateStatus.NEEDS_CHECK, reasons=(_MOVED_WRONGLY,))
        shown = daily.showing(profile, last, now, device_id, self._fresh(now))
        if shown and not profile and self.collect_only:
            is_warning = shown.may_be_low or shown.may_be_high
            return replace(shown, reasons=(_REFERENCE_WARNS,)) if is_warning else None
        return shown

    def history(self, after: datetime | None = None) -> list[Measurement]:
        """The measurements of all calibrations that have an estimate, which is in `shown`.

        Args:
            after: Only those from this time on.
        """
        runs = self.store.runs(self.name)
        return [m for run in runs for m in self.store.measurements(run, after=after) if m.shown]

    def review(self) -> Review:
        """What later references show: they can correct a day, pause the numbers or withdraw it.

        The result has `withdrawn` and `paused` (each a reason or None), `notes`, `cgm_bias`, and
        `checks`, which sets each estimate beside its reference.
        """
        profile = self.profile
        return (profile and profile.review) or Review()

    def delete(self) -> None:
        """Erase everything under this name, for good."""
        self.store.delete(self.name)

    def pairing(self, after: datetime | None = None) -> Pairing:
        """Finds the reference for any moment, among those not excluded.

        Args:
            after: It need serve only moments from this time on.
        """
        return Pairing.of(self.references(after=after and after - REACH))

    def _refuse_participant(self) -> None:
        if self.collect_only:
            raise InputError(
                f"{self.name} takes part in a study, so nothing is fitted or estimated. Go on with "
                "collect, or export the data and evaluate them.",
                reason="collect-only",
            )

    @contextmanager
    def _taking_back_what_it_moved(self) -> Iterator[None]:
        """Around a change to a reference: a wrong stick's offset is in the values made since."""
        before = self.review().shift
        yield
        after = self.review().shift
        if not (before and after):
            return
        # From the store they come back as lists.
        gone = set(map(tuple, before.sticks)) - set(map(tuple, after.sticks))
        if not gone:
            return
        days, since = {stick[0] for stick in gone}, min(stick[1] for stick in gone)
        moved = [
            made.id
            for made in self.history(after=datetime.fromtimestamp(since, UTC))
            if made.time and day_of(made.time) in days and made.unscreened
            if before.differs_from(after, made.unscreened)
        ]
        if moved:
            take_back(self.store, self.name, moved)

    def _references_near(self, after: datetime, before: datetime) -> list[StoredReference]:
        runs = self.store.runs(self.name)
        return [stored for run in runs for stored in self.store.references(run, after, before)]

    def _fresh(self, now: datetime) -> list[Reference]:
        stored = self._references_near(now - FRESH_FOR, now + FRESH_FOR)
        return [each.reading for each in stored if not each.excluded]

    def _warned(self, estimate: Estimate, about: Example) -> Estimate:
        if about.time is None:
            return estimate
        own = Reference(about.time, about.glucose_mg_dl, ReferenceKind.BLOOD)
        readings = [*self._fresh(about.time), *([own] if own.glucose_mg_dl else [])]
        return warned_by_references(estimate, readings, about.time)

    def _in_use(self) -> tuple[CalibrationRun, Estimator] | None:
        """The newest fitted run, and an estimator whose profile has been reviewed up to now."""
        with self._lock:
            revision, runs = self.store.revision(self.name), self.store.runs(self.name)
            run = next((run for run in reversed(runs) if run.fits), None)
            if run is None:
                return None
            if self._fitted is None or self._fitted[0] != run:
                profile = self._loaded(run)
                self._fitted, self._reviewed = (run, profile, Estimator(profile)), None
            _, as_fitted, estimator = self._fitted
            if self._reviewed != revision:
                later = runs[runs.index(run) :]
                review = review_run(self.store, self.name, later, as_fitted, revision)
                estimator.profile = as_fitted.reviewed(
                    review.withdrawn, review.cleared_firmware, review
                )
                self._reviewed = revision
            return run, estimator

    def _loaded(self, run: CalibrationRun) -> Profile:
        profile = self.store.profile(run)
        is_outdated = profile.verdict.verified and profile.verdict.outdated
        if is_outdated or not (profile.light or profile.resting_rate_bpm):
            profile = judged_anew(self.store, run, profile, self.meals())
            self.store.amend_profile(run, profile)
        return profile


def _refuse_outvoting(previous: Profile, pairs: list[Pair]) -> None:
    """In a refit, the many old pairs would outvote the few that contradict them."""
    if (since := previous.last_pair) is None:
        return
    newer = [pair.measurement for pair in pairs if (pair.measurement.time or since) > since]
    if previous.withdrawn and len(newer) < FEWEST_PAIRS:
        raise InputError(
            "Later references contradicted this profile, so refitting needs "
            f"{FEWEST_PAIRS} new pairs, not {len(newer)}. Collect more, or calibrate anew.",
            reason="too-few-pairs",
        )
    if previous.paused and sum(m.for_calibration for m in newer) < FEWEST_PAIRS:
        raise InputError(
            "Values are paused, and a new verdict cannot settle that. Check another estimate "
            "against a finger stick first, or calibrate anew.",
            reason="too-few-pairs",
        )


def _checked(reading: Reference) -> Reference:
    if reading.time.utcoffset() is None:
        raise InputError("A reference's time needs its time zone.")
    if reading.range == ReferenceRange.IN and reading.glucose_mg_dl is not None:
        checked_mg_dl(reading.glucose_mg_dl, GlucoseUnit.MG_DL)
    return reading
