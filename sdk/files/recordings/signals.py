"""What each format's reader hands over, and the rules that they all share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.tables.time_zones import TimeReader
from glucopulse.sdk.support import limits
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.channels import Channel, ChannelKind, recognise_channel

RATE_TOLERANCE = 0.005


@dataclass(frozen=True)
class Request:
    """A file to read, the rate and channels that the caller gave, and how to read its times."""

    path: Path
    rate_hz: float | None
    times: TimeReader
    channel_names: Sequence[str] = ()


@dataclass(eq=False)
class Signals:
    """A recording as its file has it. The rate is None where the file stores none."""

    channels: list[Channel]
    values: Floats
    rate_hz: float | None = None
    start: datetime | None = None
    notes: list[str] = field(default_factory=list)
    rate_tolerance: float = RATE_TOLERANCE


def check_rate(rate_hz: float) -> float:
    """The rate, if a recording can have it."""
    if not (math.isfinite(rate_hz) and 0 < rate_hz <= limits.MAX_RATE_HZ):
        raise InputError(
            f"The sample rate must be above 0 and at most {limits.MAX_RATE_HZ:,} Hz, not "
            f"{rate_hz:g}.",
            reason="impossible-value",
        )
    return rate_hz


def unnamed_channels(count: int, path: Path) -> tuple[list[Channel], str]:
    """Channels for a file that names none, and the note that says so."""
    names = ["ppg"] if count == 1 else [f"ppg{number}" for number in range(1, count + 1)]
    what = "it was" if count == 1 else f"its {count} columns were"
    note = f"{path.name} names no channel, so {what} taken for PPG."
    return [Channel(name, ChannelKind.PPG) for name in names], note


def on_one_grid(
    labels: Sequence[tuple[str, str]], columns: Sequence[ArrayLike], rates_hz: Sequence[float]
) -> Signals:
    """Channels, each a name and a unit, at the fastest of their rates; slower ones are held."""
    rate_hz = check_rate(float(max(rates_hz)))
    arrays = [np.asarray(column) for column in columns]
    length = max(len(a) for a, rate in zip(arrays, rates_hz, strict=True) if rate == rate_hz)
    values = np.full((length, len(arrays)), np.nan)
    channels = []
    for place, ((name, unit), array, rate) in enumerate(zip(labels, arrays, rates_hz, strict=True)):
        channel = recognise_channel(name.strip() or f"channel{place + 1}", unit.strip())
        if rate != rate_hz:
            channel = replace(channel, native_rate_hz=float(rate))
            # A slow channel may lack the sample that was due just before the end.
            covered = min(length, math.ceil((len(array) + 1) * rate_hz / rate)) if len(array) else 0
            held = (np.arange(covered) * rate / rate_hz + 1e-9).astype(np.intp)
            array = array[np.minimum(held, len(array) - 1)]
        values[: len(array), place] = array
        channels.append(channel)
    return Signals(channels, values, rate_hz)
