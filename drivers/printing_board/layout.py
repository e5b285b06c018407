"""What a board's columns are, and its rate, from its first second of lines."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from glucopulse.drivers.numbering import Row, Ticks
from glucopulse.sdk.errors import DeviceError, InputError
from glucopulse.sdk.files.recordings.columns import channel_named, channels_named
from glucopulse.sdk.files.recordings.sample_grid import apply_times
from glucopulse.sdk.files.recordings.signals import Signals
from glucopulse.sdk.files.recordings.time_column import is_time_name, time_unit
from glucopulse.sdk.support import limits
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.channels import Channel, ChannelKind

SLOWEST_HZ = 5
_IGNORED = "-"
_AFTER_A_TAG = re.compile(r"\w+ \d")  # The parser's names for the numbers in `PPG,1,2`.
_MEASURED = re.compile(r"temp|hz|bpm|spo2|delta", re.IGNORECASE)
_UNITS_PER_SECOND = (1.0, 1e3, 1e6)
_USUAL_HZ = 150
_SAME_RATE = 0.005


@dataclass(frozen=True)
class Layout:
    """The channels and their columns, and the column that counts or tells the time, if any."""

    channels: tuple[Channel, ...]
    columns: tuple[int, ...]
    rate_hz: float
    tick_column: int | None
    ticks: Ticks | None
    notes: tuple[str, ...]

    def arrange(self, row: Row) -> Row:
        """The row with only the channels as its values."""
        tick = row.tick if self.tick_column is None else row.values[self.tick_column]
        return replace(row, values=tuple(row.values[c] for c in self.columns), tick=tick)


def find_layout(
    printed: Sequence[str], given: Sequence[str], rows: Sequence[Row], stated_hz: float | None
) -> Layout:
    """`printed` are the board's names for its columns and `given` the user's."""
    values = np.array([row.values for row in rows])
    names = list(given if len(given) == len(printed) else printed)
    arriving_hz = arrival_rate(rows)
    clocks = _clock_columns(names, values, [stated_hz, arriving_hz] if arriving_hz else [])
    columns = [c for c, name in enumerate(names) if c not in clocks and name != _IGNORED]
    if given and len(given) != len(printed):
        if len(given) != len(columns):
            raise InputError(
                f"channels= has {len(given)} names, but the board prints {len(printed)} numbers a "
                f"line. Name each in order; {_IGNORED} leaves one out."
            )
        for column, name in zip(columns, given, strict=True):
            names[column] = name
        columns = [c for c in columns if names[c] != _IGNORED]
    notes: list[str] = []
    channels = _channels([names[c] for c in columns], notes)
    notes += [
        f"channels= gives the name {names[c]} to what the board prints as {printed[c]}. Check "
        "the order."
        for c in columns
        if {_light(names[c]), _light(printed[c])} == {"red", "ir"}
    ]
    notes += [
        f"Number {c + 1} of each line only rises, so it was taken for a time or a counter."
        for c in clocks
        if not names[c]
    ]
    counters = [c for c in clocks if _is_counter(names[c], values[:, c], stated_hz)]
    times = [c for c in clocks if c not in counters]
    rate_hz, tick_column, ticks = stated_hz, None, None
    if times:
        tick_column = times[0]
        rate_hz, ticks = _timed_rate(values[:, tick_column], names[tick_column], stated_hz)
    if counters:
        tick_column, ticks = counters[0], Ticks(1, is_counter=True)
    if rate_hz is None:
        raise InputError(
            f"The board's lines carry no time, so the address needs rate=HZ.{_arriving(rows)}",
            reason="no-rate",
        )
    if rate_hz < SLOWEST_HZ:
        raise too_slow(rate_hz)
    if stated_hz and abs(rate_hz / stated_hz - 1) > 0.05:
        notes.append(
            f"The board's own times give {rate_hz:.4g} Hz, not rate={stated_hz:g}, and were "
            "followed. A MAX3010x divides its sample rate by its sample averaging."
        )
    if ticks is None:
        notes.append(
            "The board's lines carry no counter or time, so lost samples cannot be counted. "
            "Print millis() or a counter in each line."
        )
    limits.check_recording(0, len(channels), rate_hz, "The board")
    return Layout(channels, tuple(columns), rate_hz, tick_column, ticks, tuple(notes))


def too_slow(rate_hz: float) -> DeviceError:
    """The error for a sketch that prints results instead of a waveform."""
    return DeviceError(
        f"The board prints only {rate_hz:.2g} lines a second, too few for a pulse wave. Make it "
        "print every raw sample, with no delay() in the loop.",
        reason="too-slow",
    )


def _clock_columns(names: list[str], values: Floats, rates_hz: list[float | None]) -> list[int]:
    # A lone T may be a temperature, and a lone S a signal.
    named = [c for c, name in enumerate(names) if len(name) > 1 and is_time_name(name)]
    rising = [
        c
        for c, name in enumerate(names)
        if c not in named
        and name != _IGNORED
        and (channel_named(name).kind is ChannelKind.OTHER or _AFTER_A_TAG.fullmatch(name))
        and not _MEASURED.search(name)
        and _rises_steadily(values[:, c])
        and _keeps_time(values[:, c], rates_hz)
    ]
    if len(named) + len(rising) == len(names):  # One of them must be the signal.
        rising = [] if named or len(names) == 1 else rising[:1]
    return named + rising


def _rises_steadily(column: Floats) -> bool:
    """Whether each quarter of a column rises alike, but for a wrap or a damaged line or two."""
    steps = np.diff(column)
    if (~(steps >= 0)).sum() > 1 + len(steps) // 25:
        return False
    steps = _sound_steps(column)
    if len(steps) < 8:
        return False
    rises = [part.mean() for part in np.array_split(steps, 4)]
    return bool(min(rises) > 0.4 * max(rises))


def _keeps_time(column: Floats, rates_hz: list[float | None]) -> bool:
    """Light rises too while a finger settles, but neither evenly nor at the pace of the lines."""
    steps = _sound_steps(column)
    usual = np.median(steps)
    if not rates_hz or np.mean(np.abs(steps - usual) <= max(0.02 * usual, usual >= 1)) > 0.7:
        return True
    paces = (steps.mean() * hz / n for hz in rates_hz if hz for n in _UNITS_PER_SECOND)
    return any(0.75 < pace < 1.33 for pace in paces)


def _sound_steps(column: Floats) -> Floats:
    """The steps, less those into and out of a fall, and those across a long hole."""
    steps = np.diff(column)
    sound: Floats = steps[np.convolve(~(steps >= 0), np.ones(3), "same") == 0]
    if sound.any():
        sound = sound[sound <= 20 * np.median(sound[sound > 0])]
    return np.asarray(sound, np.float64)


def _is_counter(name: str, column: Floats, stated_hz: float | None) -> bool:
    """Milliseconds near 1000 Hz also rise mostly by one."""
    is_time = is_time_name(name) and (time_unit(name) or not stated_hz)
    is_named = name and not (is_time_name(name) or _AFTER_A_TAG.fullmatch(name))
    ones = _sound_steps(column) == 1
    return not is_time and bool(ones.sum() > (0.5 if is_named else 0.85) * len(ones))


def _timed_rate(column: Floats, name: str, stated_hz: float | None) -> tuple[float, Ticks]:
    steps = _sound_steps(column)
    if np.count_nonzero(steps) < 3:
        raise InputError(
            f"The board's {name} hardly changes from line to line. Print millis(), or leave the "
            f"column out with {_IGNORED} in channels= and give rate=HZ.",
            reason="bad-times",
        )
    # The units are a thousand apart, so one alone gives a rate at which pulses are sampled.
    per_second = time_unit(name) or min(
        _UNITS_PER_SECOND, key=lambda n: abs(np.log(n / steps.mean() / (stated_hz or _USUAL_HZ)))
    )
    # Over so short a span, a few lost lines would pass for a slower rate.
    usual = np.median(steps)
    single = steps[np.abs(steps - usual) <= usual / 2]
    if usual != 1 and single.sum() > steps.sum() / 2:
        steps = single
    seconds = np.concatenate([[0], np.cumsum(steps)]) / per_second
    signals = Signals([channel_named("ppg")], np.zeros((len(seconds), 1)))
    apply_times(signals, seconds, "the board's lines")
    assert signals.rate_hz is not None
    agrees = stated_hz and abs(signals.rate_hz / stated_hz - 1) < _SAME_RATE
    rate_hz = stated_hz if stated_hz and agrees else signals.rate_hz
    return rate_hz, Ticks(per_second / rate_hz)


def _channels(names: list[str], notes: list[str]) -> tuple[Channel, ...]:
    if not names:
        raise InputError("No column is left for a signal. Name one with channels=, such as ppg.")
    if not any(names):
        names = ["ppg"] if len(names) == 1 else [f"ppg{n + 1}" for n in range(len(names))]
        notes.append(
            f"The board names no channel, so its numbers were taken for PPG: {', '.join(names)}. "
            "Name them in the address, as in channels=660nm,880nm."
        )
    channels = tuple(channels_named(names))
    if len({channel.name for channel in channels}) < len(channels):
        raise InputError("Two channels have the same name. Give each its own with channels=.")
    if all(channel.kind is ChannelKind.OTHER for channel in channels):
        notes.append("No channel's name marks it as a pulse. Name one ppg with channels=.")
    return channels


def _light(name: str) -> str:
    channel = channel_named(name)
    if channel.wavelength_nm:
        return "ir" if channel.wavelength_nm > 750 else "red"
    return "red" if channel.name == "R" else channel.name


def arrival_rate(rows: Sequence[Row]) -> float | None:
    """Roughly how many rows came a second, if they did not all come at once."""
    later = [row for row in rows if row.arrived > rows[0].arrived]
    span_s = rows[-1].arrived - rows[0].arrived
    return len(later) / span_s if span_s >= 0.5 else None


def _arriving(rows: Sequence[Row]) -> str:
    rate_hz = arrival_rate(rows)
    return f" About {rate_hz:.0f} lines arrive a second." if rate_hz else ""
