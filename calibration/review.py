"""A profile's estimates beside the references that came after it, and what those have shown."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property

from glucopulse.calibration.day_shift import DAYS_TO_LEARN, DayShift
from glucopulse.calibration.pairing import BLOOD_WITHIN, Pairing
from glucopulse.calibration.reference_rows import ROUNDING_MG_DL
from glucopulse.calibration.stored import Measurement
from glucopulse.sdk.accuracy.grids import error_zones
from glucopulse.sdk.values.estimate import Estimate
from glucopulse.sdk.values.events import Reference, ReferenceKind, ReferenceRange

_MISS_SHARE = 0.2
_FAR_SHARE = 0.35
_FAR_MG_DL = 60.0
_EDGES_MG_DL = {ReferenceRange.LOW: 40.0, ReferenceRange.HIGH: 400.0}


@dataclass(frozen=True)
class Check:
    """An estimate beside a reference for the same moment.

    `kind` is None for a reference that came with the measurement. `cgm` is the label and value of
    the CGM sensor then, whichever kind the reference is.
    """

    time: datetime
    estimate: Estimate
    reference_mg_dl: float
    firmware: str | None = None
    kind: ReferenceKind | None = None
    cgm: tuple[str, float] | None = None

    @property
    def claimed_mg_dl(self) -> float:
        """The value or, for a class, its edge nearest to the reference."""
        return self.estimate.glucose_mg_dl or self._nearest_inside

    @property
    def gap_mg_dl(self) -> float:
        """How far the reference is above the estimate."""
        return self.reference_mg_dl - self.claimed_mg_dl

    @property
    def missed(self) -> bool:
        """Whether the reference is both outside the interval and over 20% away."""
        outside = self._nearest_inside != self.reference_mg_dl
        return outside and abs(self.gap_mg_dl) > _MISS_SHARE * self.reference_mg_dl

    @property
    def dangerous(self) -> bool:
        """Whether it missed so that acting on it could have done harm: Clarke zone C, D or E."""
        pair = [self.reference_mg_dl], [self.claimed_mg_dl]
        return self.missed and error_zones(*pair)["clarke"][0] in "CDE"

    @property
    def far(self) -> bool:
        """Whether it missed by more than a day's shift can explain."""
        limit = max(_FAR_MG_DL, _FAR_SHARE * self.reference_mg_dl)
        return self.missed and abs(self.gap_mg_dl) > limit

    @property
    def _nearest_inside(self) -> float:
        low, high = self.estimate.low_mg_dl or 0, self.estimate.high_mg_dl or float("inf")
        return min(max(self.reference_mg_dl, low), high)


class UnclaimedCheck(Check):
    """A finger stick beside a pulse that may have been someone else's."""


@dataclass(frozen=True)
class Review:
    """What later references have shown of a profile.

    `withdrawn` says why it lost its verification, and `paused` why it waits for another reference.
    `cgm_bias` is the share by which the CGM reads high, if finger sticks have shown that.
    `latest` is the newest check that was not against a CGM.
    """

    withdrawn: str | None = None
    paused: str | None = None
    cleared_firmware: tuple[str, ...] = ()
    cgm_bias: float | None = None
    notes: tuple[str, ...] = ()
    latest: Check | None = None
    shift: DayShift | None = None
    all_checks: Callable[[], Sequence[Check]] = field(default=tuple, repr=False, compare=False)

    @cached_property
    def checks(self) -> tuple[Check, ...]:
        """Every check since the fit, read from the store when first asked for."""
        return tuple(self.all_checks())

    @property
    def between_days_assumed(self) -> bool:
        """Whether too few days have had a reference to tell how far the sensor shifts."""
        return self.shift is None or self.shift.days < DAYS_TO_LEARN

    def offset_mg_dl(self, now: datetime) -> float | None:
        """What this day's finger sticks add to its further estimates. None if it has had none."""
        return self.shift.offset_after(now) if self.shift else None


def at_its_edge(reading: Reference) -> Reference:
    """A reading out of range as the nearest value it could be: no use for a fit, but a check."""
    if reading.range is ReferenceRange.IN:
        return reading
    return replace(reading, glucose_mg_dl=_EDGES_MG_DL[reading.range], range=ReferenceRange.IN)


def checks_of(measurements: Sequence[Measurement], pairing: Pairing) -> list[Check]:
    """In time order: each stick with its nearest measurement, and the others with the CGM."""
    usable = (m for m in measurements if not (m.problem or m.excluded))
    made = sorted(
        ((m.time, m.unscreened, m) for m in usable if m.time and m.unscreened), key=lambda m: m[0]
    )
    checks = []
    for time, said, measurement in made:
        firmware, cgm = measurement.header.firmware, pairing.cgm_at(time)
        if (own := measurement.about.glucose_mg_dl) is not None:
            checks.append(Check(time, said, own, firmware))
        elif cgm and not pairing.stick_at(time):
            checks.append(Check(time, said, cgm[1], firmware, ReferenceKind.SENSOR, cgm))
    made = [each for each in made if each[2].about.glucose_mg_dl is None]
    checked: dict[int, float] = {}
    for stick in pairing.sticks:
        after = bisect_left(made, stick.time, key=lambda m: m[0])
        around = [(abs(m[0] - stick.time), m) for m in made[max(after - 1, 0) : after + 1]]
        if around and stick.glucose_mg_dl:
            apart, (_, said, measurement) = min(around, key=lambda each: each[0])
            # One test may come by two ways, and must not confirm itself.
            is_copy = abs(stick.glucose_mg_dl - checked.get(measurement.id, 0)) <= ROUNDING_MG_DL
            if apart <= BLOOD_WITHIN and not is_copy:
                checked[measurement.id] = stick.glucose_mg_dl
                facts = measurement.header.firmware, stick.kind, pairing.cgm_at(stick.time)
                made_by = UnclaimedCheck if measurement.unclaimed else Check
                checks.append(made_by(stick.time, said, stick.glucose_mg_dl, *facts))
    return sorted(checks, key=lambda check: check.time)
