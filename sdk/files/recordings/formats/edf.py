"""EDF+ files, with 16 bits a sample, and BDF+ files, with 24.

Neither can mark a missing sample, so annotations name what was lost and where padding begins.
"""

import math
import re
import warnings
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import edfio
import numpy as np

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.access import reading_as
from glucopulse.sdk.files.recordings.signals import Request, Signals, on_one_grid
from glucopulse.sdk.support import limits
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.recording import Recording

_LOST = "Samples lost in signal "
_PADDING = "Padding after the last sample"
_LONGEST_RECORD_S = 60
_LARGEST_IN_HEADER = 9_999_999
_YEARS = range(1985, 2085)


def read(request: Request) -> Signals:
    """Read a continuous file. Its patient field is never looked at."""
    path = request.path
    with reading_as(path, "an EDF or BDF file"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with path.open("rb") as stream:
            is_bdf = stream.read(1) == b"\xff"
        if is_bdf:
            limits.check_recording(path.stat().st_size // 3, 1, None, str(path))
        load: Any = edfio.read_bdf if is_bdf else edfio.read_edf
        file = load(path, header_encoding="latin-1")
        rates = [signal.sampling_frequency for signal in file.signals]
        limits.check_recording(round(file.duration * max(rates)), len(rates), max(rates), str(path))
        if file.reserved.endswith("+D") and not file.is_continuous:
            raise InputError(
                f"{path} joins parts that were recorded apart (EDF+D). Export each part alone.",
                reason="unknown-format",
            )
        labels = [(signal.label, signal.physical_dimension) for signal in file.signals]
        signals = on_one_grid(labels, [signal.data for signal in file.signals], rates)
        _apply_annotations(signals, file.annotations, max(rates))
        with suppress(ValueError):  # The date may be hidden or malformed.
            if file.startdate.year > _YEARS[0]:
                start = f"{file.startdate} {file.starttime}"
                signals.start = request.times.start(start, signals.notes)
    if any(re.search("truncated|but file contains", str(warning.message)) for warning in caught):
        signals.notes.append(f"{path.name} is not as long as its header says; it may be cut short.")
    return signals


def _apply_annotations(
    signals: Signals, annotations: tuple[edfio.EdfAnnotation, ...], rate_hz: float
) -> None:
    for onset, duration, text in annotations:
        first = round(onset * rate_hz)
        if text == _PADDING:
            signals.values = signals.values[:first]
        elif match := re.fullmatch(rf"{_LOST}(\d+)", text):
            stop = first + round((duration or 0) * rate_hz)
            signals.values[first:stop, int(match[1]) - 1] = np.nan


def write_edf(recording: Recording, path: Path, *, bits: int) -> list[str]:
    """Write a recording with 16 or 24 bits a sample. The notes say which channels were rounded."""
    if len(recording.values) == 0:
        raise InputError("An EDF file cannot hold a recording without samples. Write CSV.")
    file_class: Any = edfio.Edf if bits == 16 else edfio.Bdf
    signal_class: Any = edfio.EdfSignal if bits == 16 else edfio.BdfSignal
    # A data record holds a whole number of samples.
    rate = Fraction(recording.rate_hz).limit_denominator(_LONGEST_RECORD_S) or Fraction(1, 3600)
    count = len(recording.values)
    padding = -count % rate.numerator
    annotations = [edfio.EdfAnnotation(float(count / rate), None, _PADDING)] if padding else []
    signals, rounded = [], []
    for column, channel in enumerate(recording.channels):
        values = recording.values[:, column]
        lost = ~np.isfinite(values)
        edges = np.flatnonzero(np.diff(lost, prepend=False, append=False)).reshape(-1, 2).tolist()
        annotations += [
            edfio.EdfAnnotation(float(a / rate), float((b - a) / rate), f"{_LOST}{column + 1}")
            for a, b in edges
        ]
        known = values[~lost] if not lost.all() else np.zeros(1)
        span, exact = _physical_range(known, bits, channel.name)
        filled = np.pad(np.where(lost, known.min(), values), (0, padding), "edge")
        signals.append(
            signal_class(
                filled,
                float(rate),
                label=_ascii(channel.name)[:16],
                physical_dimension=_ascii(channel.unit)[:8],
                physical_range=span,
            )
        )
        rounded += [] if exact else [channel.name]
    start = recording.start.astimezone() if recording.start else None
    start = start if start and start.year in _YEARS else None
    file_class(
        signals,
        recording=edfio.Recording(startdate=start.date() if start else None),
        starttime=start.time() if start else None,
        data_record_duration=rate.denominator,
        annotations=annotations,
    ).write(path)
    note = f"The format has {bits} bits a sample, so these were rounded: {'; '.join(rounded)}."
    return [f"{note} CSV keeps every value."] if rounded else []


def _physical_range(values: Floats, bits: int, name: str) -> tuple[tuple[float, float], bool]:
    """The range to spread the bits over, and whether it keeps every value exactly."""
    low, high, steps = float(values.min()), float(values.max()), 2**bits - 1
    if low < -_LARGEST_IN_HEADER or high > 10 * _LARGEST_IN_HEADER:
        raise InputError(f"The values of {name} are too large for an EDF header. Write CSV.")
    if high - low <= steps and (values == np.round(values)).all():
        low = min(low, 10 * _LARGEST_IN_HEADER - steps)
        return (low, low + steps), True
    return ((low, high) if high > low else (math.floor(low), math.floor(low) + 1)), False


def _ascii(text: str) -> str:
    return re.sub("[^ -~]", "?", re.sub("[µμ]", "u", text))
