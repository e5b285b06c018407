"""The calibration workflow that the command line and the wizard both drive."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import timedelta
from typing import Any

from glucopulse.calibration.estimator import Estimator
from glucopulse.calibration.fitting import Pair, fit_run, pair_up
from glucopulse.calibration.matching import conformed
from glucopulse.calibration.pairing import Pairing
from glucopulse.calibration.profile import DEFAULT_VALID_DAYS, Profile
from glucopulse.calibration.review import Check, Review, at_its_edge, review_checks
from glucopulse.calibration.store import Store
from glucopulse.calibration.stored import CalibrationRun, Measurement, StoredReference
from glucopulse.sdk.accuracy.sufficiency import FEWEST_PAIRS
from glucopulse.sdk.devices.device import Device
from glucopulse.sdk.errors import InputError, UnusableSignalError
from glucopulse.sdk.methods import Example, Method, get_method
from glucopulse.sdk.methods.base import channels_used
from glucopulse.sdk.support.progress import Progress, no_progress
from glucopulse.sdk.values.estimate import Estimate, EstimateStatus
from glucopulse.sdk.values.events import Reference
from glucopulse.sdk.values.recording import Recording
from glucopulse.sdk.values.units import GlucoseUnit, checked_mg_dl

_LONGEST_NAME = 100
_RESUME_WITHIN = timedelta(days=1)
_LONGEST_VALID_DAYS = 3650


class Calibration:
    """Everything under one profile name.

    It keeps nothing but what is in the store, so another object or process can take over at any
    moment. The usual order is `add_measurement` and `add_references` through day 1, `fit`, and then
    `estimate`.
    """

    def __init__(self, name: str, store: Store | None = None) -> None:
        if not (name.strip() and name.isprintable() and len(name) <= _LONGEST_NAME):
            raise InputError(f"A profile name needs 1 to {_LONGEST_NAME} printable characters.")
        self.name = name
        self.store = store or Store()
        self._fitted: tuple[CalibrationRun, Profile, Estimator] | None = None

    @property
    def preferences(self) -> dict[str, Any]:
        """Choices kept with the profile. Never put a secret here."""
        return self.store.preferences(self.name)

    def set_preferences(self, **changes: Any) -> None:
        """Change some choices and keep the rest."""
        self.store.set_preferences(self.name, changes)

    @property
    def unit(self) -> GlucoseUnit:
        """The unit that this person reads."""
        return GlucoseUnit(self.preferences.get("unit", GlucoseUnit.MG_DL))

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
        """Start a new calibration, from a population model if given.

        Earlier data is kept but not used, so references once read in the wrong zone cannot mix in.
        """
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
        """How many usable measurements an unfinished calibration has that can go on now, if any."""
        run, now = self.current_run, device.clock.now()
        if run is None or run.fits or run.method != method:
            return 0
        usable = [m for m in self.measurements() if not m.problem]
        if not usable or usable[-1].header.device_id != device.identity:
            return 0
        last = usable[-1].time
        return len(usable) if last and now - _RESUME_WITHIN <= last <= now else 0

    def add_measurement(self, recording: Recording, about: Example | None = None) -> Measurement:
        """Keep a calibration measurement. If it is unusable, its `problem` says why.

        `about` can give its reference, person or time, or features already extracted.
        """
        run = self.current_run or self.begin()
        method, about = run.method, about or Example({})
        about = replace(about, time=about.time or recording.middle)
        if about.glucose_mg_dl is not None:
            checked_mg_dl(about.glucose_mg_dl, GlucoseUnit.MG_DL)
        first = next((m.header for m in self.store.measurements(run, limit=1)), recording)
        channels = channels_used(method, first.channels)
        matched = conformed(recording, channels, first.device_id, emulated=first.emulated)
        problem = recording.rate_fault
        if not (problem or about.features):
            try:
                about = replace(about, features=method.extract(matched))
            except UnusableSignalError as error:
                problem = str(error)
        if not problem and any(m.for_calibration for m in self.store.same_samples(run, recording)):
            problem = "This recording is in the calibration already. Each one counts once."
        return self.store.add_measurement(run, recording, about, problem)

    def add_references(self, readings: Iterable[Reference]) -> int:
        """Keep the readings that are new, check the profile against them, and count them."""
        added = self.store.add_references(self.current_run or self.begin(), readings)
        self.review()
        return added

    def measurements(self) -> list[Measurement]:
        """The current calibration's measurements, those for daily use included."""
        run = self.current_run
        return self.store.measurements(run) if run else []

    def references(self, since: CalibrationRun | None = None) -> list[StoredReference]:
        """The current calibration's references, oldest first, or all from another one on."""
        runs = self.store.runs(self.name)
        runs = [r for r in runs if r.id >= since.id] if since else runs[-1:]
        return [stored for run in runs for stored in self.store.references(run)]

    def pairs(self) -> list[Pair]:
        """The usable measurements that have a reference: what `fit` would use."""
        return pair_up(self.measurements(), self.pairing())

    def correct_reference(self, number: int, value: float, unit: GlucoseUnit) -> None:
        """Replace a mistyped reference. Call `fit` again if the profile was fitted on it."""
        self.store.correct_reference(self.name, number, checked_mg_dl(value, unit))
        self.review()

    def exclude_reference(self, number: int, excluded: bool = True) -> None:
        """Leave a reference out, or take it back in."""
        self.store.exclude_reference(self.name, number, excluded)
        self.review()

    def exclude_measurement(self, number: int, excluded: bool = True) -> None:
        """Leave a measurement out, or take it back in."""
        self.store.exclude_measurement(self.name, number, excluded)
        self.review()

    def fit(self, *, seed: int = 0, progress: Progress = no_progress) -> Profile:
        """Fit on every pair so far, verify, and save the profile whatever the verdict."""
        run, pairs, previous = self.current_run or self.begin(), self.pairs(), self.profile
        if run.fits and previous and previous.withdrawn and (since := previous.last_pair):
            newer = sum(1 for pair in pairs if (pair.measurement.time or since) > since)
            if newer < FEWEST_PAIRS:
                # Otherwise the many old pairs would outvote the few that contradict them.
                raise InputError(
                    "Later references contradicted this profile, so refitting needs "
                    f"{FEWEST_PAIRS} new pairs, not {newer}. Collect more, or calibrate anew.",
                    reason="too-few-pairs",
                )
        profile = fit_run(self.store, run, pairs, seed=seed, progress=progress)
        self.store.save_profile(run, profile)
        return profile

    def estimate(
        self, recording: Recording, *, allow_unverified: bool = False, about: Example | None = None
    ) -> Estimate:
        """Estimate, and keep both recording and estimate.

        `about` can give meal time, blood pressure, or a reference for `review` to check against.
        """
        in_use = self._in_use()
        if in_use is None:
            reason = f"{self.name} has no calibration yet. Calibrate first."
            return Estimate(EstimateStatus.NOT_CALIBRATED, recording.middle, reasons=(reason,))
        run, estimator = in_use
        answer = estimator.answer(recording, allow_unverified=allow_unverified, about=about)
        about = replace(about or Example({}), features=answer.features or {}, time=recording.middle)
        problem = None if answer.features else " ".join(answer.shown.reasons)
        self.store.add_measurement(run, recording, about, problem, answer)
        return answer.shown

    def history(self) -> list[Measurement]:
        """Every measurement that an estimate was asked for, in all calibrations."""
        runs = self.store.runs(self.name)
        return [m for run in runs for m in self.store.measurements(run) if m.shown]

    def review(self) -> Review:
        """Check the profile's estimates against the references, which can withdraw it."""
        run = self._fitted_run()
        if run is None:
            return review_checks([])
        with self.store.reviewing(run) as save:
            readings = [at_its_edge(s.reading) for s in self.references(run) if not s.excluded]
            made = [m for m in self.store.measurements(run) if m.fit == run.fits]
            review = review_checks([
                Check(m.time, m.unscreened, pair.glucose_mg_dl, m.header.firmware)
                for pair in pair_up(made, Pairing(readings))
                if (m := pair.measurement).time and m.unscreened and pair.glucose_mg_dl
            ])  # fmt: skip
            save(review)
        return review

    def delete(self) -> None:
        """Erase everything under this name, for good."""
        self.store.delete(self.name)

    def pairing(self) -> Pairing:
        """Finds the reference for any moment, among those not excluded."""
        return Pairing.of(self.references())

    def _fitted_run(self) -> CalibrationRun | None:
        return next((r for r in reversed(self.store.runs(self.name)) if r.fits), None)

    def _in_use(self) -> tuple[CalibrationRun, Estimator] | None:
        run = self._fitted_run()
        if run is None:
            return None
        if self._fitted is None or self._fitted[0] != run:
            profile = self.store.profile(run)
            self._fitted = run, profile, Estimator(profile)
        _, as_fitted, estimator = self._fitted
        estimator.profile = self.store.reviewed(run, as_fitted)
        return run, estimator
