"""Calibrating, checking and training from recordings on disk."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta

from glucopulse.calibration.fitting import LONGEST_WINDOW_S, usual_light
from glucopulse.calibration.profile import Profile, held_out_points
from glucopulse.calibration.workflow import Calibration
from glucopulse.sdk.accuracy.extraction import Extraction
from glucopulse.sdk.accuracy.verification import fit_checked
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods import Example, Method
from glucopulse.sdk.methods.base import channels_used
from glucopulse.sdk.methods.folds import is_population
from glucopulse.sdk.support.progress import Progress, no_progress
from glucopulse.sdk.values.recording import Recording

WINDOW_EVERY_S = 300.0


def add_continuous(
    calibration: Calibration,
    recording: Recording,
    about: Example | None = None,
    *,
    seconds: float = LONGEST_WINDOW_S,
    every_s: float = WINDOW_EVERY_S,
) -> None:
    """Cut a long recording into windows, each to be paired with the reference of its own time."""
    if recording.start is None:
        raise InputError(
            "The recording does not say when it began, so it cannot be paired with references. "
            "Give its start with --time, or list it in a study file with a time column."
        )
    for window in recording.windows(min(seconds, recording.duration_s), every_s):
        calibration.add_measurement(window, replace(about or Example({}), features={}, time=None))


def add_study(
    calibration: Calibration, extraction: Extraction, progress: Progress = no_progress
) -> None:
    """Keep every usable row of a study as a calibration measurement."""
    several_people = is_population(extraction.examples)
    for done, (recording, example) in enumerate(_recordings(extraction), 1):
        has_reference = example.glucose_mg_dl is not None or example.label is not None
        if several_people and not has_reference:
            raise InputError(
                "References belong to one person, but the study has several. Give each row its "
                "glucose value, or calibrate one person at a time."
            )
        if has_reference or recording.duration_s < WINDOW_EVERY_S:
            calibration.add_measurement(recording, replace(example, time=recording.middle))
        else:
            add_continuous(calibration, recording, example)
        progress("Storing recordings", done, len(extraction.examples))


def check_study(calibration: Calibration, extraction: Extraction) -> None:
    """Estimate each row of a later study, so that `Calibration.review` can check it."""
    if any(example.time is None for example in extraction.examples):
        raise InputError("Checking needs the time of every measurement. Add a time column.")
    for recording, example in _recordings(extraction):
        calibration.estimate(recording, about=example)


def train(
    method: Method, extraction: Extraction, *, seed: int = 0, progress: Progress = no_progress
) -> Profile:
    """A model for a file: verified like any profile, tied to no meter, and without an expiry."""
    examples = extraction.examples
    recording, _ = next(_recordings(extraction))
    channels = channels_used(method, extraction.channels)
    checked = fit_checked(method, examples, seed=seed, progress=progress)
    return Profile.from_fit(
        method,
        examples,
        checked,
        # The warning of a low needs the errors. A file gets passed on, so it is not told when.
        held_out=tuple(replace(point, time=None) for point in held_out_points(examples, checked)),
        channels=channels,
        light=usual_light(_recordings(extraction), channels, len(examples)),
        window_s=min(recording.duration_s, LONGEST_WINDOW_S),
        emulated=extraction.emulated,
    )


def _recordings(extraction: Extraction) -> Iterator[tuple[Recording, Example]]:
    """Each row's recording, read one at a time, with the study's time as its start."""
    for row, example in zip(extraction.rows, extraction.examples, strict=True):
        recording = extraction.recording(row)
        start = row.time or recording.start
        if row.time and example.glucose_mg_dl is not None:
            # The study gives the reference's moment, and a measurement stands for its middle.
            start = row.time - timedelta(seconds=recording.duration_s / 2)
        yield replace(recording, start=start, emulated=extraction.emulated), example
