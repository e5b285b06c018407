"""From stored measurements and references to a profile."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from itertools import islice
from statistics import median
from typing import TYPE_CHECKING

from glucopulse.calibration.matching import conformed
from glucopulse.calibration.pairing import Pairing
from glucopulse.calibration.profile import Profile, expiry, held_out_points
from glucopulse.calibration.store import Store
from glucopulse.calibration.stored import CalibrationRun, Measurement
from glucopulse.sdk.accuracy.verification import FEWEST_TO_FIT, fit_checked
from glucopulse.sdk.errors import InputError, UnusableSignalError
from glucopulse.sdk.methods import Example
from glucopulse.sdk.methods.base import channels_used
from glucopulse.sdk.support.progress import Progress
from glucopulse.sdk.values.channels import Channel
from glucopulse.sdk.values.recording import Recording

if TYPE_CHECKING:
    from glucopulse.sdk.signal.light import UsualLight

LONGEST_WINDOW_S = 60.0
_LIGHT_SAMPLES = 200
_DAILY_USE_SPACING = timedelta(minutes=10)


@dataclass(frozen=True)
class Pair:
    """A usable measurement with its reference, which is None where it has a class instead."""

    measurement: Measurement
    glucose_mg_dl: float | None


def pair_up(measurements: Sequence[Measurement], pairing: Pairing) -> list[Pair]:
    """The usable measurements that have a reference, their own or a reading, in time order."""
    pairs = []
    for measurement in sorted(measurements, key=lambda m: m.time.timestamp() if m.time else 0):
        about = measurement.about
        if measurement.problem or measurement.excluded:
            continue
        glucose = about.glucose_mg_dl
        if glucose is None and about.label is None and about.time:
            glucose = pairing.at(about.time)
        if glucose is not None or about.label is not None:
            pairs.append(Pair(measurement, glucose))
    return pairs


def fit_run(
    store: Store, run: CalibrationRun, pairs: Sequence[Pair], *, seed: int, progress: Progress
) -> Profile:
    """Fit and verify a profile on the pairs of one calibration."""
    method, start_from = run.method, store.start_from(run)
    if not pairs:
        raise InputError(
            "No usable measurement has a reference near it in time. Check that the references "
            "cover the same hours and that both have the right time zone.",
            reason="too-few-pairs",
        )
    first = store.measurements(run, limit=1)[0].header
    channels = channels_used(method, first.channels)
    if start_from:
        conformed(first, start_from.channels, None, emulated=start_from.emulated)
    subject = next(
        (p.measurement.about.subject for p in pairs if p.measurement.for_calibration), ""
    )
    used: dict[bytes, tuple[Measurement, Example]] = {}
    for pair in _thinned(pairs):
        measurement = pair.measurement
        try:
            features = store.features(measurement, method) or method.extract(
                conformed(store.recording(measurement), channels, None, emulated=False)
            )
        except UnusableSignalError:
            continue
        about = measurement.about
        example = replace(
            about,
            features=features,
            glucose_mg_dl=pair.glucose_mg_dl,
            subject=about.subject or subject,
        )
        used.setdefault(_fingerprint(example), (measurement, example))
    headers = [measurement.header for measurement, _ in used.values()]
    examples = [example for _, example in used.values()]
    checked = fit_checked(
        method,
        examples,
        seed=seed,
        start_from=start_from.model if start_from else None,
        progress=progress,
    )
    times = [example.time for example in examples if example.time]
    firmware = Counter(header.firmware for header in headers if header.firmware)
    return Profile.from_fit(
        method,
        examples,
        checked,
        channels=channels,
        window_s=min(median(m.duration_s for m, _ in used.values()), LONGEST_WINDOW_S),
        emulated=any(header.emulated for header in headers),
        device_id=next((header.device_id for header in headers if header.device_id), None),
        firmware=tuple(f for f, n in firmware.items() if n >= FEWEST_TO_FIT or len(firmware) == 1),
        last_pair=max(times, default=None),
        expires=expiry(times or [datetime.now(UTC)], run.valid_days),
        held_out=held_out_points(examples, checked),
        light=usual_light(((store.recording(m), e) for m, e in used.values()), channels, len(used)),
    )


def usual_light(
    measured: Iterable[tuple[Recording, Example]], channels: Sequence[Channel], count: int
) -> "UsualLight | None":
    """The light levels of a calibration's `count` recordings, or of an even sample of many."""
    from glucopulse.sdk.signal.light import UsualLight

    return UsualLight.of(
        (conformed(recording, channels, None, emulated=False), example.glucose_mg_dl)
        for recording, example in islice(measured, 0, None, max(count // _LIGHT_SAMPLES, 1))
    )


def _thinned(pairs: Sequence[Pair]) -> list[Pair]:
    """Daily use can be continuous, and its near-copies would swamp the calibration's own pairs."""
    kept: list[Pair] = []
    for pair in pairs:
        time, last = pair.measurement.time, kept[-1].measurement.time if kept else None
        is_close = time and last and time - last < _DAILY_USE_SPACING
        if pair.measurement.for_calibration or not is_close:
            kept.append(pair)
    return kept


def _fingerprint(example: Example) -> bytes:
    """The same for the same recording, which must never be both fitted on and tested on."""
    return hashlib.sha256(
        b"".join(a.tobytes() for _, a in sorted(example.features.items()))
    ).digest()
