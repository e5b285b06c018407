"""What the store holds, and its form as JSON and bytes."""

import io
import json
from dataclasses import asdict, dataclass
from datetime import datetime
from typing import Any

import numpy as np

from glucopulse.sdk.methods import Example, Method, get_method
from glucopulse.sdk.values.arrays import Arrays
from glucopulse.sdk.values.channels import channel_from_json
from glucopulse.sdk.values.estimate import Estimate, EstimateStatus
from glucopulse.sdk.values.events import Reference
from glucopulse.sdk.values.recording import Recording

_TIME_FIELDS = ("time", "start", "meal_time")

UNLIKE_OWNER = "That pulse was unlike "
"""How the reason begins that is kept with a doubted measurement until its owner claims it."""


@dataclass(frozen=True)
class CalibrationRun:
    """One calibration, from its first measurement until the next one begins.

    `fits` counts how often it has been fitted.
    """

    id: int
    method_name: str
    settings: dict[str, Any]
    valid_days: float
    fits: int

    @property
    def method(self) -> Method:
        """The method with its settings."""
        return get_method(self.method_name, **self.settings)


@dataclass(frozen=True, eq=False)
class Measurement:
    """A stored recording, without its samples.

    `about` has its time, its person and any reference that came with it. `problem` says why it is
    unusable, if so. One taken for daily use has `shown`, the estimate that was given by fit number
    `fit`; `unscreened` is what the model said even if that was withheld.
    """

    id: int
    about: Example
    header: Recording
    duration_s: float
    problem: str | None = None
    excluded: bool = False
    fit: int = 0
    shown: Estimate | None = None
    unscreened: Estimate | None = None

    @property
    def time(self) -> datetime | None:
        """The moment that it stands for."""
        return self.about.time

    @property
    def for_calibration(self) -> bool:
        """Whether it was taken to calibrate, and not to get an estimate."""
        return self.shown is None

    @property
    def unclaimed(self) -> bool:
        """Whether the person was asked if this pulse was theirs, and has not said that it was."""
        return any(r.startswith(UNLIKE_OWNER) for r in (self.shown.reasons if self.shown else ()))


@dataclass(frozen=True)
class StoredReference:
    """A reference with the number by which it can be corrected or excluded."""

    id: int
    reading: Reference
    excluded: bool = False


def to_json(value: object) -> str:
    """JSON with times in ISO 8601."""
    return json.dumps(value, default=datetime.isoformat, allow_nan=False)


def from_json(text: str) -> Any:
    """The reverse of `to_json`."""

    def with_times(fields: dict[str, Any]) -> dict[str, Any]:
        times = {n: datetime.fromisoformat(fields[n]) for n in _TIME_FIELDS if fields.get(n)}
        return fields | times

    return json.loads(text, object_hook=with_times)


def facts_json(recording: Recording, about: Example, problem: str | None) -> str:
    """Everything about a measurement but its samples and features."""
    header = {name: value for name, value in vars(recording).items() if name != "values"}
    return to_json({
        "header": header | {"channels": [asdict(c) for c in recording.channels], "notes": []},
        "about": {name: value for name, value in vars(about).items() if name != "features"},
        "duration_s": recording.duration_s,
        "problem": problem,
    })  # fmt: skip


def facts_from(text: str) -> dict[str, Any]:
    """The `Measurement` fields that `facts_json` holds."""
    facts: dict[str, Any] = from_json(text)
    channels = tuple(map(channel_from_json, facts["header"]["channels"]))
    empty = {"channels": channels, "values": np.empty((0, len(channels))), "notes": ()}
    return facts | {
        "header": Recording(**facts["header"] | empty),
        "about": Example({}, **facts["about"]),
    }


def estimate_json(estimate: Estimate | None) -> str | None:
    """An estimate as JSON."""
    return to_json(asdict(estimate)) if estimate else None


def estimate_from(text: str | None) -> Estimate | None:
    """The reverse of `estimate_json`."""
    return None if text is None else estimate_of(from_json(text))


def estimate_of(fields: dict[str, Any]) -> Estimate:
    """An estimate from its fields as JSON gives them."""
    typed: dict[str, Any] = {
        "status": EstimateStatus(fields["status"]),
        "reasons": tuple(fields["reasons"]),
    }
    return Estimate(**fields | typed)


def packed(arrays: Arrays) -> bytes:
    """Arrays in NumPy's compressed format."""
    buffer = io.BytesIO()
    named: dict[str, Any] = arrays
    np.savez_compressed(buffer, **named)
    return buffer.getvalue()


def unpacked(content: bytes) -> Arrays:
    """The reverse of `packed`."""
    with np.load(io.BytesIO(content), allow_pickle=False) as archive:
        return dict(archive)
