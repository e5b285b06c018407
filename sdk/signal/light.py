"""Damage that shows only beside the light that a calibration was made with."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from glucopulse.sdk.errors import UnusableSignalError
from glucopulse.sdk.signal.levels import Light
from glucopulse.sdk.values.arrays import Arrays, Floats
from glucopulse.sdk.values.channels import ChannelKind
from glucopulse.sdk.values.recording import Recording


@dataclass(frozen=True, eq=False)
class UsualLight:
    """A row for each calibration recording, and a column for each of its PPG channels."""

    levels: Floats
    pulses: Floats
    glucose_mg_dl: Floats

    @classmethod
    def of(cls, pairs: Iterable[tuple[Recording, float | None]]) -> "UsualLight | None":
        """From recordings with the same channels, each with its glucose if known."""
        rows = [
            (Light.of(recording.values[:, columns], recording.rate_hz), glucose or 0.0)
            for recording, glucose in pairs
            if (columns := recording.columns(ChannelKind.PPG))
        ]
        if not rows:
            return None
        return cls(*map(np.array, zip(*((r.levels, r.pulses, g) for r, g in rows), strict=True)))

    def to_json(self) -> dict[str, Any]:
        """Plain lists, for a model file's card."""
        return {name: value.tolist() for name, value in vars(self).items()}

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "UsualLight":
        """The reverse of `to_json`."""
        return cls(**{name: np.array(value, dtype=float) for name, value in fields.items()})


def screened_features(
    recording: Recording, extract: Callable[[Recording], Arrays], usual: UsualLight | None
) -> Arrays:
    """What `extract` gives, or `UnusableSignalError` if the light has been tampered with."""
    features = extract(recording)
    if usual is not None:
        light = Light.of(recording.values[:, recording.columns(ChannelKind.PPG)], recording.rate_hz)
        if (usual.levels.all(axis=0) & (light.levels == 0)).any():
            raise UnusableSignalError(
                "The light level has been filtered out. Give the raw recording.", reason="no-level"
            )
    return features
