"""What the columns of a table of samples mean: time, a counter or a channel."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.recordings.sample_grid import apply_times
from glucopulse.sdk.files.recordings.signals import Request, Signals, unnamed_channels
from glucopulse.sdk.files.tables.date_spellings import DAY_S, UNIX_SECONDS
from glucopulse.sdk.files.tables.text import words
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.channels import Channel, ChannelKind, recognise_channel

_UNITS_PER_SECOND = {
    "s|secs?|seconds?|sek(unden)?": 1.0,
    "ms|msecs?|milli ?(s|secs?|seconds?)": 1e3,
    "[uμ]s(ec)?|micro ?(s|secs?|seconds?)": 1e6,
    "ns|nano ?(s|secs?|seconds?)": 1e9,
    "min(s|utes?)?": 1 / 60,
}
_GUESSES = {"seconds": 1.0, "milliseconds": 1e3, "microseconds": 1e6, "days": 1 / DAY_S}
_TIME = re.compile(
    r"((elapsed|sample|device|relative|unix|epoch) )?"
    r"(t|time ?(stamps?)?|ts|elapsed|date ?time|zeit|temps|tiempo|tempo|tijd)?( in)? ?"
    rf"(?P<unit>{'|'.join(_UNITS_PER_SECOND)})?( utc)?"
)
_COUNTER = re.compile(r"|index|idx|n|no|nr|row|count(er)?|unnamed 0|samples?( ?(index|no|number))?")
_WAVELENGTH = re.compile(r"(?:nm ?)?([4-9]\d\d|1\d\d\d)(?: ?nm)?")
_COMMON_NAMES = re.compile(r"(ppg|ecg|ekg|pleth|red|ir|green) ?\d?")
_NAME_AND_UNIT = re.compile(
    r"(.+?) ?[(\[]([mµμu]?V|volts?|a\.?u\.?|adc|counts?|[µμu]S|bpm|%)[)\]]", re.IGNORECASE
)
_LARGEST_TIME = 1e20
_PLAUSIBLE_HZ = (9.9, 10_001)


@dataclass(frozen=True, eq=False)
class TimeColumn:
    """Each row's time, in `per_second` units; None where the file names no unit."""

    values: Floats
    per_second: float | None = None
    start: datetime | None = None


def is_time_name(name: str) -> bool:
    """Whether a column of this name holds times."""
    return bool((key := words(name)) and _TIME.fullmatch(key))


def time_unit(name: str) -> float | None:
    """How many of the unit in a time column's name make a second."""
    key = words(name)
    match = _TIME.fullmatch(key)
    # The last letter of these is a plural or part of the word, not the unit.
    if match is None or match["unit"] is None or key in ("times", "ts"):
        return None
    return next(n for unit, n in _UNITS_PER_SECOND.items() if re.fullmatch(unit, match["unit"]))


def counts_up(values: Floats) -> bool:
    """Whether values rise as only times or a counter do."""
    head = values[:2000]
    steps = np.diff(head)
    return bool(len(head) > 2 and (steps >= 0).all() and (steps > 0).mean() > 1 / 3)


def channel_named(name: str) -> Channel:
    """A channel from a column's name, spelled one way however the file has it."""
    unit = ""
    if match := _NAME_AND_UNIT.fullmatch(name):
        name, unit = match.groups()
    name = re.sub(r"^'(?=[=+@-])", "", name)
    key = words(name)
    if wavelength := _WAVELENGTH.fullmatch(key):
        name = f"{wavelength[1]}nm"
    elif _COMMON_NAMES.fullmatch(key):
        name = name.lower() if name.isascii() else key
    return recognise_channel(name, unit)


def from_columns(
    request: Request, names: Sequence[str] | None, values: Floats, time: TimeColumn | None
) -> Signals:
    """Signals from columns of numbers, which may still include an unnamed time or a counter."""
    name, notes = request.path.name, []
    labels = list(names or [""] * values.shape[1])
    keep = list(range(len(labels)))
    for column in reversed(range(len(labels))):
        is_counter = bool(names and _COUNTER.fullmatch(words(labels[column])))
        may_be_time = column == 0 and channel_named(labels[0]).kind is ChannelKind.OTHER
        if len(keep) == 1 or not (is_counter or may_be_time) or not counts_up(values[:, column]):
            continue
        keep.remove(column)
        steps = np.diff(values[:, column])
        if time or (steps == 1).all() or not np.isfinite(steps).all():
            continue
        if not (is_counter and np.median(steps) == 1):
            time = TimeColumn(values[:, column])
            notes.append(f"Column {column + 1} of {name} only rises, so it was taken for time.")
        elif request.rate_hz:  # The counter shows where rows are missing.
            time = TimeColumn(values[:, column], request.rate_hz)
    if names is None:
        channels, note = unnamed_channels(len(keep), request.path)
        notes.append(note)
    else:
        keep = _without_sparse(keep, labels, values, notes)
        channels = [channel_named(labels[column] or f"column{column + 1}") for column in keep]
    signals = Signals(
        channels, values if len(keep) == len(labels) else values[:, keep], notes=notes
    )
    if time is not None and len(time.values) > 1:
        _apply(signals, time, request)
    return signals


def _without_sparse(
    keep: list[int], labels: list[str], values: Floats, notes: list[str]
) -> list[int]:
    """Leave out columns of occasional markers, whose empty cells are not lost samples."""
    if len(values) == 0:
        return keep
    empty = {column: float(np.isnan(values[:, column]).mean()) for column in keep}
    sparse = [
        column
        for column in keep
        if empty[column] > min(empty.values()) + 0.5
        and channel_named(labels[column]).kind is ChannelKind.OTHER
    ]
    notes.extend(f"Ignored the mostly empty column {labels[c]}." for c in sparse if labels[c])
    return [column for column in keep if column not in sparse]


def _apply(signals: Signals, time: TimeColumn, request: Request) -> None:
    first = float(time.values[0])
    if not -_LARGEST_TIME < time.values.min() <= time.values.max() < _LARGEST_TIME:
        raise InputError(
            f"The time in {request.path} is impossibly large. Correct or remove that column.",
            reason="bad-times",
        )
    # A device's microseconds since it started can be as large as a Unix time in seconds.
    unix_unit = next((n for n in (1e3, 1e6, 1e9) if _is_unix_time(first / n)), None)
    per_second = time.per_second or unix_unit or _guess_unit(time.values, request, signals.notes)
    signals.start = time.start
    if time.start is None and per_second >= 1 and _is_unix_time(first / per_second):
        signals.start = datetime.fromtimestamp(first / per_second, UTC)
    seconds = time.values if per_second == 1 else (time.values - first) / per_second
    apply_times(signals, seconds, request.path.name)
    if signals.rate_hz and signals.rate_hz < _PLAUSIBLE_HZ[0]:
        signals.notes.append(
            f"The times in {request.path.name} give only {signals.rate_hz:g} Hz. If they are "
            "milliseconds, name the column time_ms."
        )


def _is_unix_time(seconds: float) -> bool:
    return UNIX_SECONDS[0] < seconds < UNIX_SECONDS[1]


def _guess_unit(times: Floats, request: Request, notes: list[str]) -> float:
    """The one unit that gives a rate at which pulses are sampled."""
    steps = np.abs(np.diff(times[:10_000]))
    if not steps.any():
        return 1.0
    step = float(steps[steps <= 1000 * np.median(steps[steps > 0])].mean())
    if (steps == 1).mean() > 0.95:
        if request.rate_hz:
            return request.rate_hz
        raise InputError(
            f"The time in {request.path} rises by 1 a row, which could be samples or "
            "milliseconds. Give --rate, or name the column time_ms.",
            reason="no-rate",
        )
    low, high = (request.rate_hz / 30, request.rate_hz * 30) if request.rate_hz else _PLAUSIBLE_HZ
    for unit, per_second in _GUESSES.items():
        if low <= per_second / step <= high:
            notes.append(f"The time in {request.path.name} names no unit and was read as {unit}.")
            return per_second
    raise InputError(
        f"The time in {request.path} rises by {step:g} a row and names no unit. Name the column "
        "time_s or time_ms.",
        reason="bad-times",
    )
