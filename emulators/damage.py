"""What goes wrong between a finger and a file, as functions of clean samples."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from glucopulse.emulators.noise import Noise
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.channels import Channel, ChannelKind
from glucopulse.sdk.values.recording import Recording

__all__ = ["damaged", "damaged_values"]

# A lamp's 100 Hz, as a converter that runs 1.2% off 100 Hz sees it.
_FLICKER_HZ = 1.2
_LONGEST_BEAT_S = 2


class Damage:
    """One fault, sized to the clean rows that it begins with."""

    def __init__(
        self,
        kind: str,
        clean: Recording,
        size: float | None = None,
        channel: str | None = None,
        flicker_hz: float = _FLICKER_HZ,
    ) -> None:
        if kind not in _KINDS:
            raise InputError(f"There is no damage {kind!r}. Choose: {', '.join(_KINDS)}.")
        self._spoil, usual_size = _KINDS[kind]
        self._size = usual_size if size is None else size
        self._clean = values = clean.values
        self._cycles_per_row = flicker_hz / clean.rate_hz
        self._lit = _by_wavelength(clean.channels)
        names = [clean.channels[column].name for column in self._lit]
        if channel not in (None, *names):
            raise InputError(f"There is no channel {channel!r}. Choose: {', '.join(names)}.")
        if kind == "swapped-wavelengths" and len(names) < 2:
            raise InputError("Swapping wavelengths needs two PPG channels.")
        place = names.index(channel or names[-1])
        self._column, self._neighbour = self._lit[place], self._lit[abs(place - 1) % len(names)]
        known = values[np.isfinite(values).all(axis=1)]
        if not len(known):
            raise InputError("There are no samples to damage at that time.")
        self._whole = np.array_equal(known, known.round())
        self._levels = known.mean(axis=0)
        pieces = np.array_split(known, math.ceil(len(known) / (_LONGEST_BEAT_S * clean.rate_hz)))
        self._heights = np.median([np.ptp(piece, axis=0) for piece in pieces], axis=0)

    def apply(self, values: Floats, first: int = 0) -> Floats:
        """A damaged copy of rows that begin `first` rows into the fault. Lost ones stay lost."""
        spoilt = values.copy()
        self._spoil(self, spoilt, first + np.arange(len(values), dtype=float))
        spoilt[np.isnan(values)] = np.nan
        return spoilt.round() if self._whole else spoilt

    def _baseline_step(self, values: Floats, rows: Floats) -> None:
        # An amplified pulse swings around zero, and has no level to take a share of.
        level = max(abs(self._levels[self._column]), 5 * self._heights[self._column])
        values[:, self._column] += self._size * level

    def _gain_step(self, values: Floats, rows: Floats) -> None:
        values[:, self._column] *= self._size

    def _wrap(self, values: Floats, rows: Floats) -> None:
        gain = self._size * 2**16 / (self._levels[self._column] or 1)
        values[:, self._column] = np.round(gain * values[:, self._column]) % 2**16

    def _loop(self, values: Floats, rows: Floats) -> None:
        held = self._clean[: max(round(self._size), 1)]
        values[:] = held[rows.astype(int) % len(held)]

    def _remove_level(self, values: Floats, rows: Floats) -> None:
        values[:, self._lit] -= (self._levels - self._size * self._heights)[self._lit]

    def _swap(self, values: Floats, rows: Floats) -> None:
        pair = [self._column, self._neighbour]
        values[:, pair] = values[:, pair[::-1]]

    def _add_ambient(self, values: Floats, rows: Floats) -> None:
        values[:, self._lit] += self._size * self._levels[self._lit].mean()

    def _flicker(self, values: Floats, rows: Floats) -> None:
        hum = np.sin(2 * np.pi * self._cycles_per_row * rows)
        values[:, self._lit] += self._size * self._heights[self._column] * hum[:, None]

    def _lamp_alone(self, values: Floats, rows: Floats) -> None:
        lamp = np.abs(np.sin(np.pi * self._cycles_per_row * rows))
        for column in self._lit:
            seen = self._size * lamp + 0.01 * Noise(column).normal("lamp", rows)
            values[:, column] = self._levels[column] + self._heights[self._column] * seen


_KINDS: dict[str, tuple[Callable[[Damage, Floats, Floats], None], float]] = {
    "baseline-step": (Damage._baseline_step, 0.2),
    "gain-step": (Damage._gain_step, 0.5),
    "wrap": (Damage._wrap, 1),
    "looping-buffer": (Damage._loop, 32),
    "level-removed": (Damage._remove_level, 0),
    "swapped-wavelengths": (Damage._swap, 0),
    "ambient-light": (Damage._add_ambient, 0.3),
    "flicker": (Damage._flicker, 0.3),
    "flicker-no-finger": (Damage._lamp_alone, 1),
}
DAMAGES = tuple(_KINDS)


def damaged(
    recording: Recording,
    kind: str,
    *,
    at: float = 0,
    duration: float | None = None,
    size: float | None = None,
    channel: str | None = None,
    flicker_hz: float = _FLICKER_HZ,
) -> Recording:
    """A copy of a recording with one kind of damage, to test what an app makes of it.

    Args:
        recording: The clean one.
        kind: `baseline-step`, `gain-step`, `looping-buffer`, `flicker`, `flicker-no-finger`,
            `wrap`, `level-removed`, `swapped-wavelengths` or `ambient-light`.
        at: The second at which it begins.
        duration: Seconds that it lasts. None is to the end.
        size: How strong it is, in the terms of the QA guide's table. None is the size given there.
        channel: The channel to spoil, if the damage is to one. None is the longest wavelength.
        flicker_hz: The frequency at which a lamp's flicker appears.

    Raises:
        InputError: The kind or the channel is unknown, or there are no samples at that time.

    Examples:
        >>> from glucopulse.emulators.damage import damaged
        >>> from glucopulse.sdk.files import read_recording
        >>> clean = read_recording("pulse.csv")
        >>> spoilt = damaged(clean, "gain-step", at=2, size=2, channel="850nm")
        >>> (spoilt.values[-1] / clean.values[-1]).tolist()
        [1.0, 1.0, 2.0, 1.0]
    """
    values, rate_hz = recording.values.copy(), recording.rate_hz
    stop = None if duration is None else max(round((at + duration) * rate_hz), 0)
    span = slice(max(round(at * rate_hz), 0), stop)
    damage = Damage(kind, replace(recording, values=values[span].copy()), size, channel, flicker_hz)
    values[span] = damage.apply(values[span])
    return replace(recording, values=values)


def damaged_values(values: Floats, rate_hz: float, kind: str, **details: Any) -> Floats:
    """As `damaged`, for a bare array.

    Args:
        values: One channel of light, or a column per wavelength, named "0", "1" and so on.
        rate_hz: Rows a second.
        kind: The damage.
        **details: The keyword arguments of `damaged`.

    Raises:
        InputError: As `damaged` does.

    Examples:
        >>> import numpy as np
        >>> from glucopulse.emulators.damage import damaged_values
        >>> damaged_values(np.full(4, 1000.0), 1, "gain-step", at=2).tolist()
        [1000.0, 1000.0, 500.0, 500.0]
    """
    columns = np.reshape(values, (len(values), -1))
    channels = tuple(Channel(str(n), ChannelKind.PPG) for n in range(columns.shape[1]))
    spoilt = damaged(Recording(channels, columns, rate_hz), kind, **details)
    return spoilt.values.reshape(np.shape(values))


def _by_wavelength(channels: Sequence[Channel]) -> list[int]:
    """The PPG columns, or all of them if there is none."""
    lit = [n for n, channel in enumerate(channels) if channel.kind is ChannelKind.PPG]
    return sorted(lit or range(len(channels)), key=lambda n: channels[n].wavelength_nm or 0)
