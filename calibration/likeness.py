"""Whether a pulse is like its owner's. It can prompt a question, but identifies no one."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from glucopulse.calibration.stored import UNLIKE_OWNER, Measurement
from glucopulse.calibration.workflow import Calibration
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.signal.levels import Light, pattern
from glucopulse.sdk.signal.samples import bridge
from glucopulse.sdk.signal.stretch import channel_quality
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.channels import ChannelKind
from glucopulse.sdk.values.recording import Recording

# How far each trait may ordinarily lie from the nearest of one person's own pulses.
_RATE, _DEPTH, _PATTERN, _SHAPE = 0.15, 0.6, 0.15, 0.08
# In those units. `benchmarks.likeness` counts how often they ask.
_FAR, _TIMES_OWN_SPREAD = 3.0, 2.0
_NOT_CLOSE, _TIMES_NEARER_ANOTHER = 1.5, 1.75
_FEWEST_KNOWN, _MOST_KNOWN, _MOST_CONFIRMED = 6, 48, 20
_FEWEST_BEATS = 5
_HARMONICS = np.arange(1, 4)
_PHASES = np.linspace(0, 1, 32, endpoint=False)


@dataclass(frozen=True)
class Doubt:
    """A stored measurement whose pulse is unlike its owner's, and the words that say so."""

    measurement: Measurement
    text: str


class Likeness:
    """Compares pulses with those of a calibration day, and of the others who share the store."""

    def __init__(self, calibration: Calibration) -> None:
        self._calibration = calibration
        self._traits: dict[int, Floats | None] = {}

    def doubt(self, measurement: Measurement, recording: Recording) -> Doubt | None:
        """The doubt about a measurement that was just stored, if there is one."""
        name, profile = self._calibration.name, self._calibration.profile
        # A study needs its unusual pulses, and no value of a participant's is shown.
        if (
            measurement.problem
            or self._calibration.collect_only
            or (profile and profile.population)
        ):
            return None
        own = self._known(name, measurement)
        if not own or (traits := traits_of(recording)) is None:
            return None
        store = self._calibration.store
        # Not a study's participants: among dozens, one is always nearer.
        others = [n for n in store.names() if n != name and any(r.fits for r in store.runs(n))]
        theirs = [traits for other in others for traits in self._known(other, measurement)]
        if not is_unlike(traits, own, theirs):
            return None
        return Doubt(measurement, f"{UNLIKE_OWNER}{name}'s usual one.")

    def confirm(self, measurement: Measurement) -> None:
        """Count it among the owner's pulses from now on."""
        confirmed = [*self._calibration.preferences.get("own_pulses", []), measurement.id]
        self._calibration.set_preferences(own_pulses=confirmed[-_MOST_CONFIRMED:])

    def _known(self, name: str, new: Measurement) -> list[Floats]:
        """Those of the newest calibration that has enough on the same sensor, or none."""
        store = self._calibration.store
        confirmed = []
        for number in store.preferences(name).get("own_pulses", []):
            with suppress(InputError):
                confirmed.append(store.measurement(name, number))
        for run in reversed(store.runs(name)):
            day = [m for m in store.measurements(run, _MOST_KNOWN) if m.for_calibration]
            found = (self._traits_of(m) for m in (*day, *confirmed) if _comparable(m, new))
            if len(known := [traits for traits in found if traits is not None]) >= _FEWEST_KNOWN:
                return known
        return []

    def _traits_of(self, measurement: Measurement) -> Floats | None:
        if measurement.id not in self._traits:
            self._traits[measurement.id] = traits_of(self._calibration.store.recording(measurement))
        return self._traits[measurement.id]


def is_unlike(traits: Floats, own: Sequence[Floats], others: Sequence[Floats] = ()) -> bool:
    """Whether a pulse is far from all of one's own, or clearly nearer to someone else's."""

    def nearest(known: Sequence[Floats]) -> float:
        return min((float(np.linalg.norm(each - traits)) for each in known), default=np.inf)

    far = max(_FAR, _TIMES_OWN_SPREAD * float(np.linalg.norm(np.std(own, axis=0))))
    return nearest(own) > min(far, max(_NOT_CLOSE, _TIMES_NEARER_ANOTHER * nearest(others)))


def traits_of(recording: Recording) -> Floats | None:
    """A pulse's rate, shape and depths, each in units of its usual change. None if unclear."""
    columns = recording.columns(ChannelKind.PPG)
    if not columns:
        return None
    quality = channel_quality(recording, columns[-1], lamps=False)
    beats = quality.beats.only(quality.good[quality.beats.peaks])
    if not (quality.usable and (rate := beats.heart_rate_bpm)):
        return None
    starts, lengths = beats.times_s[:-1], np.diff(beats.times_s)
    whole = np.abs(lengths * rate / 60 - 1) < 0.25
    if whole.sum() < _FEWEST_BEATS:
        return None
    wave = bridge(recording.values[:, columns[-1]]) * (-1 if beats.inverted else 1)
    rows = (starts[whole, None] + lengths[whole, None] * _PHASES) * recording.rate_hz
    each = np.interp(rows, np.arange(len(wave)), wave)
    beat = np.median(each - each.mean(axis=1)[:, None], axis=0)
    first, *overtones = np.fft.rfft(beat)[_HARMONICS]
    shape = np.array(overtones) / abs(first) * (abs(first) / first) ** _HARMONICS[1:]
    light = Light.of(recording.values[:, columns], recording.rate_hz)
    depths = np.log(light.pulses / np.abs(light.levels)) if light.levels.all() else 0 * light.pulses
    return np.hstack(
        [
            np.log(rate) / _RATE,
            shape.real / _SHAPE,
            shape.imag / _SHAPE,
            depths.mean() / _DEPTH,
            pattern(depths) / _PATTERN,
        ]
    )


def _comparable(known: Measurement, new: Measurement) -> bool:
    sensors = {(m.header.device_id, *(c.name for c in m.header.channels)) for m in (known, new)}
    return len(sensors) == 1 and known.id != new.id and not (known.problem or known.excluded)
