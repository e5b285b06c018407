"""A stretch of samples, with everything needed to interpret them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.channels import Channel, ChannelKind

SAME_RATE_FACTOR = 1.1
"""Sample rates within this factor count as one, since measured rates differ a little."""


@dataclass(frozen=True, eq=False)
class Recording:
    """Evenly spaced samples, with everything needed to interpret them.

    Attributes:
        channels: What each column is.
        values: A row per sample and a column per channel, NaN where a sample was lost.
        rate_hz: Rows a second.
        start: The time of the first row, with a zone, if known.
        device_id: The meter, if known.
        firmware: The version that the meter ran.
        emulated: Whether it came from an emulator.
        rate_fault: Why `rate_hz` cannot be trusted, if so.
        notes: What a file's reader skipped or assumed.

    Raises:
        InputError: The rate is not above 0, the values do not fit the channels, or the start has no
            zone.

    Examples:
        >>> import numpy as np
        >>> from glucopulse.sdk import Channel, ChannelKind, Recording
        >>> recording = Recording((Channel("ppg", ChannelKind.PPG),), np.zeros((500, 1)), 100)
        >>> recording.duration_s, recording.cut(0, 150).duration_s
        (5.0, 1.5)
        >>> len(list(recording.windows(2, every_s=1)))
        4
    """

    channels: tuple[Channel, ...]
    values: Floats
    rate_hz: float
    start: datetime | None = None
    device_id: str | None = None
    firmware: str | None = None
    emulated: bool = False
    rate_fault: str | None = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", np.asarray(self.values, dtype=np.float64))
        if not (math.isfinite(self.rate_hz) and self.rate_hz > 0):
            raise InputError(f"The sample rate must be above 0 Hz, not {self.rate_hz:g}.")
        if self.values.ndim != 2 or self.values.shape[1] != len(self.channels):
            raise InputError(
                f"Values of shape {self.values.shape} do not fit {len(self.channels)} channels. "
                "Give a row per sample and a column per channel."
            )
        if self.start is not None and self.start.tzinfo is None:
            raise InputError("A recording's start needs a time zone.")

    @property
    def duration_s(self) -> float:
        """The length in seconds."""
        return len(self.values) / self.rate_hz

    @property
    def middle(self) -> datetime | None:
        """The time that an estimate from this recording stands for."""
        return self.start and self.start + timedelta(seconds=self.duration_s / 2)

    @property
    def lost_samples(self) -> int:
        """How many rows lack a value."""
        return int(np.isnan(self.values).any(axis=1).sum())

    def columns(self, kind: ChannelKind) -> list[int]:
        """The column numbers of the channels of one kind.

        Args:
            kind: Such as `ChannelKind.PPG`.
        """
        return [column for column, channel in enumerate(self.channels) if channel.kind is kind]

    def cut(self, first: int, stop: int) -> "Recording":
        """A part of the recording, with its own start time.

        Args:
            first: The first row to keep.
            stop: The row after the last.
        """
        start = self.start and self.start + timedelta(seconds=first / self.rate_hz)
        return replace(self, values=self.values[first:stop], start=start)

    def windows(self, seconds: float, every_s: float | None = None) -> Iterator["Recording"]:
        """Whole windows of one length. A shorter rest is left out.

        Args:
            seconds: The length of each.
            every_s: The time from one start to the next. None puts them back to back.
        """
        length = max(round(seconds * self.rate_hz), 1)
        step = max(round((every_s or seconds) * self.rate_hz), 1)
        for first in range(0, len(self.values) - length + 1, step):
            yield self.cut(first, first + length)
