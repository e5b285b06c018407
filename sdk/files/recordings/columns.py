"""What the columns of a table of samples mean: time, a counter or a channel."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from glucopulse.sdk.files.recordings.signals import Request, Signals, unnamed_channels
from glucopulse.sdk.files.recordings.time_column import (
    TimeColumn,
    apply_time_column,
    is_time_name,
    time_unit,
)
from glucopulse.sdk.files.tables.text import words
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.channels import Channel, ChannelKind, recognise_channel

_COUNTER = re.compile(
    r"|index|idx|i|n|no|nr|row|count(er)?|unnamed 0|samples?( ?(index|no|number))?|n?seq"
)
_WAVELENGTH = re.compile(r"(?:nm ?)?([4-9]\d\d|1\d\d\d)(?: ?nm)?")
_COMMON_NAMES = re.compile(r"(ppg|ecg|ekg|pleth|red|ir|green) ?\d?")
_NAME_AND_UNIT = re.compile(
    r"(.+?) ?[(\[]([mµμu]?V|volts?|a\.?u\.?|adc|counts?|[µμu]S|bpm|%)[)\]]", re.IGNORECASE
)


def counts_up(values: Floats) -> bool:
    """Whether values rise as only times or a counter do, but for a damaged cell or two."""
    head = values[:2000]
    spare = min(len(head) // 20, 5)
    if np.isnan(head).sum() <= spare:
        head = head[~np.isnan(head)]
    steps = np.diff(head)
    falls = np.flatnonzero(~(steps >= 0))
    # Without the cell before or after a fall, the rise goes on.
    mended = all(
        not 0 < n < len(steps) - 1 or head[n + 1] >= head[n - 1] or head[n + 2] >= head[n]
        for n in falls[:spare]
    )
    return bool(len(head) > 2 and len(falls) <= spare and mended and (steps > 0).mean() > 1 / 3)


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


def channels_named(names: Sequence[str]) -> list[Channel]:
    """The channels of a table. A column without a name gets its number."""
    channels = [channel_named(name or f"column{n}") for n, name in enumerate(names, 1)]
    has_infrared = any(channel.name == "ir" for channel in channels)
    # SparkFun's examples print `R[1] IR[2]`.
    return [
        replace(c, kind=ChannelKind.PPG) if has_infrared and c.name in ("R", "r") else c
        for c in channels
    ]


def known_names(names: Sequence[str]) -> int:
    """How many of these names stand for a time, a PPG or an ECG."""
    return sum(is_time_name(n) or channel_named(n).kind is not ChannelKind.OTHER for n in names)


def from_named_columns(
    request: Request, names: Sequence[str] | None, values: Floats, clock: TimeColumn | None = None
) -> Signals:
    """As `from_columns`, where some may be named as times. The first of them outranks `clock`."""
    timed = [column for column, name in enumerate(names or ()) if is_time_name(name)]
    if not names or not timed or len(timed) == len(names):
        return from_columns(request, names, values, clock)
    time = TimeColumn(values[:, timed[0]], time_unit(names[timed[0]]))
    if clock:
        time = replace(time, start=clock.start, start_row=clock.start_row)
    others = [name for column, name in enumerate(names) if column not in timed]
    return from_columns(request, others, np.delete(values, timed, axis=1), time)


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
        if time or (steps == 1).all():
            continue
        if not (is_counter and np.nanmedian(steps) == 1):
            time = TimeColumn(values[:, column])
            notes.append(f"Column {column + 1} of {name} only rises, so it was taken for time.")
        elif request.rate_hz:  # The counter shows where rows are missing.
            time = TimeColumn(values[:, column], request.rate_hz)
    if names is None:
        channels, note = unnamed_channels(len(keep), request.path)
        notes.append(note)
    else:
        keep = _without_sparse(keep, labels, values, notes)
        channels = [c for column, c in enumerate(channels_named(labels)) if column in keep]
    signals = Signals(
        channels, values if len(keep) == len(labels) else values[:, keep], notes=notes
    )
    if time is not None and len(time.values) > 1:
        apply_time_column(signals, time, request)
    return signals


def _without_sparse(
    keep: list[int], labels: list[str], values: Floats, notes: list[str]
) -> list[int]:
    """Leave out columns of occasional markers, whose empty cells are not lost samples."""
    if len(values) == 0 or all(channel_named(labels[c]).kind != ChannelKind.OTHER for c in keep):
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
