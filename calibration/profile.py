"""A profile: a fitted model, and the facts that say when it may be believed."""

import math
from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from statistics import median
from typing import TYPE_CHECKING, Any

import numpy as np

from glucopulse.calibration.matching import other_meter
from glucopulse.sdk.accuracy.intervals import SDS_EACH_SIDE, Intervals
from glucopulse.sdk.accuracy.notes import reliance
from glucopulse.sdk.accuracy.verdict import Verdict
from glucopulse.sdk.accuracy.verification import FEWEST_TO_FIT, CheckedModel
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods import Example, Method, Model
from glucopulse.sdk.methods.base import Cue
from glucopulse.sdk.methods.folds import is_population
from glucopulse.sdk.methods.model_file import ModelFile
from glucopulse.sdk.values.channels import Channel, ChannelKind
from glucopulse.sdk.values.estimate import EstimateStatus
from glucopulse.sdk.values.units import LOW_MG_DL, GlucoseUnit

if TYPE_CHECKING:
    from glucopulse.calibration.review import Review
    from glucopulse.sdk.signal.light import UsualLight

DEFAULT_VALID_DAYS = 7.0
_NOT_ON_CARD = ("method", "model", "review")
_BEYOND_SEEN = 1.25
_LEAST_SD = 0.02
OLDER_RULES = (
    "It was judged under older rules, which a sensor that only feels meals could pass, and has not "
    "been judged anew. Fit or train it again."
)
_SHIFT_ASSUMED = (
    "How far the sensor shifts between days is still assumed, so the intervals may be too narrow. "
    "References on three later days will show it, and one finger stick corrects its own day."
)
_FEWEST_LOWS = 3  # One could be a typing slip or a CGM that was lain on.


@dataclass(frozen=True)
class HeldOutPoint:
    """A calibration pair, with what the model and the best baseline said without seeing it."""

    time: datetime | None
    reference_mg_dl: float
    estimate_mg_dl: float
    baseline_mg_dl: float


@dataclass(frozen=True, eq=False)
class Profile:
    """A fitted model, and the facts that say when it may be believed.

    It is one person's calibration on one meter, or a population's. Get one from `Calibration.fit`
    or `Profile.load`, and look first at `verified`, `reasons` and `notes`.

    Attributes:
        method: The method, with its settings.
        model: What was fitted.
        verdict: How the held-out answers fared against the baselines.
        channels: Those that a recording must have.
        pairs: How many it was fitted on.
        window_s: The usual length of their recordings.
        interval_factor: A value's 90% interval runs from value / factor to value * factor.
        seen_mg_dl: The lowest and highest reference.
        lows_seen: How many references were below 70 mg/dL.
        population: Whether it was fitted on several people.
        emulated: Whether it was fitted on an emulator's signals.
        device_id: The meter that it is tied to. Without one it is tied to its channels alone.
        firmware: The versions of that meter's firmware that it accepts.
        last_pair: The time of its newest pair.
        expires: When it stops giving numbers.
        held_out: Each pair, with what the model and the best baseline said without seeing it.
        withdrawn: Why later references took its verification away, if they did.
        light: The levels and pulse heights of its recordings, by which damage is recognised.
        resting_rate_bpm: The person's pulse rate away from meals and activity.
        paused: Why it waits for another reference, if it does.
        review: What later references show, for a profile from a store. It is not saved with it.
    """

    method: Method
    model: Model
    verdict: Verdict
    channels: tuple[Channel, ...]
    pairs: int
    window_s: float
    interval_factor: float | None = None
    seen_mg_dl: tuple[float, float] | None = None
    lows_seen: int = 0
    population: bool = False
    emulated: bool = False
    device_id: str | None = None
    firmware: tuple[str, ...] = ()
    last_pair: datetime | None = None
    expires: datetime | None = None
    held_out: tuple[HeldOutPoint, ...] = ()
    withdrawn: str | None = None
    light: "UsualLight | None" = None
    resting_rate_bpm: float | None = None
    paused: str | None = None
    review: "Review | None" = None

    @property
    def verified(self) -> bool:
        """Whether it has beaten the baselines on held-out data, and nothing has contradicted it."""
        return self.verdict.verified and self.withdrawn is None

    @property
    def reasons(self) -> tuple[str, ...]:
        """Why it is unverified, each with what to do next."""
        return (*filter(None, [self.withdrawn]), *map(str, self.verdict.shortfalls))

    @property
    def notes(self) -> tuple[str, ...]:
        """What it relies on, what is only assumed, and what later references have shown."""
        assumed = self.review is None or self.review.between_days_assumed
        gives_values = self.verified and self.interval_factor and not self.population
        shift = [_SHIFT_ASSUMED] if assumed and gives_values else []
        older = [reliance(self.model.relies_on()), OLDER_RULES] if self.verdict.outdated else []
        return (*older, *self.verdict.notes, *shift, *(self.review.notes if self.review else ()))

    @property
    def within_day_sd(self) -> float:
        """The relative error on held-out pairs, without any allowance for other days."""
        if not self.held_out:
            return _LEAST_SD
        said, right = np.array([(p.estimate_mg_dl, p.reference_mg_dl) for p in self.held_out]).T
        return max(math.log(Intervals.from_errors(said, right).factor) / SDS_EACH_SIDE, _LEAST_SD)

    @property
    def usual_mg_dl(self) -> float:
        """The median of its references."""
        return median([point.reference_mg_dl for point in self.held_out] or [LOW_MG_DL])

    @property
    def feels_the_pulse(self) -> bool:
        """Whether its answers may move with the pulse's rate or shape, as a meal or a low does."""
        return self.model.relies_on() != {Cue.RATIOS}

    def beyond_seen(self, glucose_mg_dl: float | None) -> str | None:
        """`lower` or `higher` if a value is too far outside what it has seen to be shown.

        Args:
            glucose_mg_dl: An estimated value, or None.
        """
        if glucose_mg_dl is None or self.seen_mg_dl is None:
            return None
        lowest, highest = self.seen_mg_dl
        floor = 0 if self.shows_lows else LOW_MG_DL
        if glucose_mg_dl < max(lowest / _BEYOND_SEEN, floor):
            return "lower"
        return "higher" if glucose_mg_dl > highest * _BEYOND_SEEN else None

    @property
    def shows_lows(self) -> bool:
        """Whether it was calibrated on enough lows to give a number for one."""
        return self.lows_seen >= _FEWEST_LOWS

    def doubts(
        self, time: datetime | None, device_id: str | None = None, firmware: str | None = None
    ) -> dict[EstimateStatus, tuple[str, ...]]:
        """What stands against any estimate, as reasons by status, the gravest first.

        Args:
            time: That of the measurement. None does not check for expiry.
            device_id: The meter's identity, if known.
            firmware: The version that the meter runs, if known.
        """
        doubts = dict[EstimateStatus, tuple[str, ...]]()
        if problem := other_meter(self.device_id, device_id):
            doubts[EstimateStatus.WRONG_METER] = (str(problem),)
        if has_expired(self, time):
            assert self.expires is not None
            day = f"{self.expires.astimezone():%Y-%m-%d %H:%M}"
            doubts[EstimateStatus.EXPIRED] = (
                f"The calibration expired on {day}. Renew it, or calibrate again.",
            )
        if not self.verified:
            doubts[EstimateStatus.UNVERIFIED] = self.reasons
        if self.paused:
            doubts[EstimateStatus.NEEDS_CHECK] = (self.paused,)
        elif self.firmware and firmware not in (None, *self.firmware):
            doubts[EstimateStatus.NEEDS_CHECK] = (
                f"The meter's firmware is now {firmware}. Check three measurements, half an hour "
                "apart, against a reference, or calibrate again.",
            )
        return doubts

    def limits(self, unit: GlucoseUnit) -> tuple[str, ...]:
        """Sentences on what it has seen, and so what it cannot show.

        Args:
            unit: The unit in which to write numbers.
        """
        if self.seen_mg_dl is None:
            return ()
        lowest, highest = self.seen_mg_dl
        seen = f"It has seen glucose from {unit.digits(lowest)} to {unit.digits(highest)} {unit}."
        if self.shows_lows:
            return (seen,)
        few = "too little" if self.lows_seen else "nothing"
        return seen, f"It has seen {few} below {unit.digits(LOW_MG_DL)}, so it cannot show lows."

    @classmethod
    def from_fit(
        cls, method: Method, examples: Sequence[Example], checked: CheckedModel, **facts: Any
    ) -> "Profile":
        """A profile from a checked fit, as `Calibration.fit` and the `train` command make one.

        Args:
            method: The method that was fitted.
            examples: What it was fitted on.
            checked: The model with its verdict and intervals.
            **facts: The fields that the examples do not tell, such as `channels`.
        """
        glucose = [e.glucose_mg_dl for e in examples if e.glucose_mg_dl is not None]
        return cls(
            method,
            checked.model,
            checked.verdict,
            pairs=len(examples),
            interval_factor=checked.intervals.factor if checked.intervals else None,
            seen_mg_dl=(min(glucose), max(glucose)) if glucose else None,
            lows_seen=sum(value < LOW_MG_DL for value in glucose),
            population=is_population(examples),
            resting_rate_bpm=resting_rate(examples),
            **facts,
        )

    def to_bytes(self) -> bytes:
        """The profile as a model file."""
        card = {name: value for name, value in vars(self).items() if name not in _NOT_ON_CARD} | {
            "verdict": asdict(self.verdict),
            "channels": [[c.name, c.kind, c.wavelength_nm] for c in self.channels],
            "last_pair": _text(self.last_pair),
            "expires": _text(self.expires),
            "light": self.light and self.light.to_json(),
            "held_out": [asdict(point) | {"time": _text(point.time)} for point in self.held_out],
        }
        return ModelFile(self.method, self.model, card).to_bytes()

    @classmethod
    def from_bytes(cls, content: bytes, name: str) -> "Profile":
        """Read a profile from memory.

        Args:
            content: A model file, or a `.tflite` file exported from one.
            name: What to call it in errors.

        Raises:
            InputError: It is damaged, from a newer release, or no model file.
        """
        from glucopulse.sdk.signal.light import UsualLight

        file = ModelFile.from_bytes(content, name)
        try:
            card = file.card
            typed: dict[str, Any] = {
                "verdict": Verdict.from_card(card["verdict"]),
                "channels": tuple(
                    Channel(label, ChannelKind(kind), wavelength_nm=nm)
                    for label, kind, nm in card["channels"]
                ),
                "seen_mg_dl": card["seen_mg_dl"] and tuple(card["seen_mg_dl"]),
                "firmware": tuple(card["firmware"]),
                "last_pair": _time(card["last_pair"]),
                "expires": _time(card["expires"]),
                "light": UsualLight.from_json(card["light"]) if card.get("light") else None,
                "held_out": tuple(
                    HeldOutPoint(**point | {"time": _time(point["time"])})
                    for point in card["held_out"]
                ),
            }
            return cls(file.method, file.model, **card | typed)
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{name} does not say how its model was checked. Make it with `glucopulse train`.",
                reason="bad-model-file",
            ) from error

    @classmethod
    def load(cls, path: Path | str) -> "Profile":
        """Read a profile from disk.

        Args:
            path: A model file from `glucopulse train`, or a `.tflite` file exported from one.

        Raises:
            InputError: It is damaged, from a newer release, or no model file.
            OSError: It cannot be opened.
        """
        return cls.from_bytes(Path(path).read_bytes(), str(path))

    def reviewed(
        self, withdrawn: str | None, firmware: Collection[str], review: "Review | None" = None
    ) -> "Profile":
        """A copy with what later references have shown.

        Args:
            withdrawn: Why it has lost its verification, or None.
            firmware: Further versions to accept.
            review: The findings in full.
        """
        accepted = tuple(dict.fromkeys([*self.firmware, *sorted(firmware)]))
        paused = review.paused if review else None
        return replace(self, withdrawn=withdrawn, firmware=accepted, paused=paused, review=review)


def resting_rate(examples: Sequence[Example]) -> float | None:
    """One person's pulse rate away from meals and activity: the lower quartile of their rates."""
    rates = [example.pulse_rate_bpm for example in examples if example.pulse_rate_bpm]
    return float(np.quantile(rates, 0.25)) if rates and not is_population(examples) else None


def expiry(times: Sequence[datetime], valid_days: float) -> datetime:
    """Counted from the last day with several pairs, so that one spot check cannot renew it."""
    newest_first = sorted(times, reverse=True)
    spans = zip(newest_first, newest_first[FEWEST_TO_FIT - 1 :], strict=False)
    busy = (last for last, first in spans if last - first <= timedelta(days=1))
    fallback = newest_first[:FEWEST_TO_FIT][-1]
    return next(busy, fallback) + timedelta(days=valid_days)


def has_expired(profile: Profile, time: datetime | None) -> bool:
    """Whether that time, if known, is past the profile's expiry, if it has one."""
    return bool(profile.expires and time and time > profile.expires)


def held_out_points(examples: Sequence[Example], checked: CheckedModel) -> tuple[HeldOutPoint, ...]:
    """The evidence behind a regressor's verdict, for plotting."""
    held = checked.held_out
    if checked.intervals is None:
        return ()
    columns = held.references, held.estimates, held.baselines[checked.verdict.baseline]
    return tuple(
        HeldOutPoint(example.time, *map(float, values))
        for example, *values in zip(examples, *columns, strict=True)
    )


def _text(time: datetime | None) -> str | None:
    return time.isoformat() if time else None


def _time(text: str | None) -> datetime | None:
    return datetime.fromisoformat(text) if text else None
