"""From stored measurements and references to a profile."""

import hashlib
import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from itertools import islice
from statistics import median
from typing import TYPE_CHECKING, Any

from glucopulse.calibration.matching import conformed
from glucopulse.calibration.pairing import Pairing
from glucopulse.calibration.profile import Profile, expiry, held_out_points, resting_rate
from glucopulse.calibration.store import Store
from glucopulse.calibration.stored import CalibrationRun, Measurement
from glucopulse.calibration.suspects import with_suspects_named
from glucopulse.sdk.accuracy.conditions import conditions_of, has_conditions
from glucopulse.sdk.accuracy.sufficiency import FEWEST_PAIRS, Shortfall
from glucopulse.sdk.accuracy.verification import FEWEST_TO_FIT, fit_checked, verify
from glucopulse.sdk.errors import InputError, UnusableSignalError
from glucopulse.sdk.methods import Example, Method
from glucopulse.sdk.methods.base import channels_used
from glucopulse.sdk.methods.folds import is_population
from glucopulse.sdk.methods.pulse_rate import pulse_rate
from glucopulse.sdk.values.channels import Channel
from glucopulse.sdk.values.recording import Recording
from glucopulse.sdk.values.units import GlucoseUnit

if TYPE_CHECKING:
    from glucopulse.sdk.signal.light import UsualLight

LONGEST_WINDOW_S = 60.0
MEAL_REACH = timedelta(days=1)
_LIGHT_SAMPLES = 200
_MOST_OF_DAILY_USE = 200
_DAILY_USE_SPACING = timedelta(minutes=10)


@dataclass(frozen=True)
class Pair:
    """A usable measurement with its reference, which is None where it has a class instead."""

    measurement: Measurement
    glucose_mg_dl: float | None
    by_cgm: bool = False


def pair_up(measurements: Sequence[Measurement], pairing: Pairing) -> list[Pair]:
    """The usable measurements that have a reference, their own or a reading, in time order."""
    pairs = []
    for measurement in sorted(measurements, key=lambda m: m.time.timestamp() if m.time else 0):
        about = measurement.about
        if measurement.problem or measurement.excluded:
            continue
        glucose, by_cgm = about.glucose_mg_dl, False
        if glucose is None and about.label is None and about.time:
            glucose, by_cgm = pairing.at(about.time), not pairing.stick_at(about.time)
        if glucose is not None or about.label is not None:
            pairs.append(Pair(measurement, glucose, by_cgm))
    return pairs


def fit_run(
    store: Store,
    run: CalibrationRun,
    pairs: Sequence[Pair],
    meals: Sequence[datetime],
    unit: GlucoseUnit,
    **fitting: Any,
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
    used = examples_of(store, method, channels, _capped(_thinned(pairs)), meals)
    headers = [pair.measurement.header for pair, _ in used]
    examples = [example for _, example in used]
    checked = fit_checked(method, examples, start_from=start_from and start_from.model, **fitting)
    held_out = held_out_points(examples, checked)
    if not is_population(examples):
        said = {point.time: point.estimate_mg_dl for point in held_out}
        typed = [e for pair, e in used if not pair.by_cgm]
        sticks = [(e.time, g, said.get(e.time)) for e in typed if e.time and (g := e.glucose_mg_dl)]
        references = [e.glucose_mg_dl for e in examples if e.glucose_mg_dl]
        verdict = with_suspects_named(checked.verdict, sticks, references, unit)
        checked = replace(checked, verdict=verdict)
    times = [example.time for example in examples if example.time]
    firmware = Counter(header.firmware for header in headers if header.firmware)
    return Profile.from_fit(
        method,
        examples,
        checked,
        channels=channels,
        window_s=min(median(pair.measurement.duration_s for pair, _ in used), LONGEST_WINDOW_S),
        emulated=any(header.emulated for header in headers),
        device_id=next((header.device_id for header in headers if header.device_id), None),
        firmware=tuple(f for f, n in firmware.items() if n >= FEWEST_TO_FIT or len(firmware) == 1),
        last_pair=max(times, default=None),
        expires=expiry(times or [datetime.now(UTC)], run.valid_days),
        held_out=held_out,
        light=_light(store, used, channels),
    )


def judged_anew(
    store: Store, run: CalibrationRun, profile: Profile, meals: Sequence[datetime]
) -> Profile:
    """An earlier release's profile under today's rules, from the pairs that it was fitted on.

    Its model stays, and so do its numbers. One that did not pass then does not pass now.
    """
    earlier = [m for m in store.measurements(run) if m.fit < run.fits]
    pairs = _thinned(pair_up(earlier, Pairing.of(store.references(run))))
    if fitted_on := {point.time: point.reference_mg_dl for point in profile.held_out if point.time}:
        usable = {m.time: m for m in reversed(earlier) if not m.problem}
        if len(fitted_on) == len(profile.held_out):
            pairs = [Pair(usable[time], value) for time, value in fitted_on.items()]
    used = examples_of(store, profile.method, profile.channels, pairs, meals)
    examples, verdict = [example for _, example in used], profile.verdict
    if verdict.verified and verdict.outdated:
        try:
            if len(examples) < FEWEST_TO_FIT:
                raise InputError("Too few of its stored pairs are still usable.")
            start = store.start_from(run)
            verdict = verify(
                profile.method, examples, model=profile.model, start_from=start and start.model
            )
        except InputError as error:
            problem = f"It passed under older rules, and cannot be judged under today's. {error}"
            verdict = replace(
                verdict, shortfalls=(Shortfall("outdated", problem, "Fit it again."),)
            )
    light = _light(store, used, profile.channels)
    return replace(profile, verdict=verdict, light=light, resting_rate_bpm=resting_rate(examples))


def examples_of(
    store: Store,
    method: Method,
    channels: Sequence[Channel],
    pairs: Sequence[Pair],
    meals: Sequence[datetime],
) -> list[tuple[Pair, Example]]:
    """Each pair that is still usable, once, with all that the verdict asks about it."""
    subject = next(
        (p.measurement.about.subject for p in pairs if p.measurement.for_calibration), ""
    )
    used: dict[bytes, tuple[Pair, Example]] = {}
    for pair in pairs:
        measurement, about = pair.measurement, pair.measurement.about
        features = store.features(measurement, method) or {}
        rate = about.pulse_rate_bpm or pulse_rate(None, features)
        if not (features and rate):
            recording = conformed(store.recording(measurement), channels, None, emulated=False)
            try:
                features = features or method.extract(recording)
            except UnusableSignalError:
                continue
            rate = rate or pulse_rate(recording, features)
        conditions = dict(about.conditions)
        if has_conditions(measurement.header.channels):
            conditions |= conditions_of(store.recording(measurement))
        example = replace(
            with_meal(about, meals),
            features=features,
            glucose_mg_dl=pair.glucose_mg_dl,
            subject=about.subject or subject,
            meter=about.meter or measurement.header.device_id,
            pulse_rate_bpm=rate,
            conditions=conditions,
        )
        used.setdefault(_fingerprint(example), (pair, example))
    return list(used.values())


def with_meal(about: Example, meals: Sequence[datetime]) -> Example:
    """With the latest of these meals, in time order, that began within a day before it."""
    if about.time is None or not (place := bisect_right(meals, about.time)):
        return about
    meal = meals[place - 1]
    is_news = about.meal_time is None or meal > about.meal_time
    return replace(about, meal_time=meal) if is_news and about.time - meal <= MEAL_REACH else about


def _light(
    store: Store, used: Sequence[tuple[Pair, Example]], channels: Sequence[Channel]
) -> "UsualLight | None":
    return usual_light(((store.recording(p.measurement), e) for p, e in used), channels, len(used))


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


def _capped(pairs: Sequence[Pair]) -> list[Pair]:
    """Weeks of daily use give an even sample and their last pairs, so a renewal stays quick."""
    later = [pair for pair in pairs if not pair.measurement.for_calibration]
    step = math.ceil(len(later) / _MOST_OF_DAILY_USE) or 1
    kept = {pair.measurement.id for pair in (*later[::step], *later[-FEWEST_PAIRS:])}
    return [p for p in pairs if p.measurement.for_calibration or p.measurement.id in kept]


def _fingerprint(example: Example) -> bytes:
    """The same for the same recording, which must never be both fitted on and tested on."""
    return hashlib.sha256(
        b"".join(a.tobytes() for _, a in sorted(example.features.items()))
    ).digest()
