"""Features that go by name, and the inputs that need no sensor, as tables with a row an example."""

from collections.abc import Mapping, Sequence

import numpy as np

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods.base import Example
from glucopulse.sdk.values.arrays import Arrays, Floats


def named_arrays(features: Mapping[str, float]) -> Arrays:
    """Features in the form that `Method.extract` returns and `feature_table` reads."""
    names = sorted(name for name, value in features.items() if np.isfinite(value))
    return {"names": np.array(names), "values": np.array([features[name] for name in names])}


def shared_names(examples: Sequence[Example]) -> list[str]:
    """The features that every example has."""
    names = set.intersection(*(set(example.features["names"].tolist()) for example in examples))
    if not names:
        raise InputError(
            "The recordings have no channel in common. Fit on one kind of sensor.",
            reason="wrong-channels",
        )
    return sorted(names)


def feature_table(examples: Sequence[Example], names: Sequence[str]) -> Floats:
    """A column for each name, which every example must have."""
    table = np.empty((len(examples), len(names)))
    for row, example in zip(table, examples, strict=True):
        if example.features["names"].tolist() == names:
            row[:] = example.features["values"]
            continue
        own = dict(
            zip(*(example.features[key].tolist() for key in ("names", "values")), strict=True)
        )
        if missing := [name for name in names if name not in own]:
            raise InputError(
                f"The model needs {missing[0]}, which this recording does not give. "
                "Use the sensor and channels that it was fitted with.",
                reason="wrong-channels",
            )
        row[:] = [own[name] for name in names]
    return table


def input_table(examples: Sequence[Example], names: Sequence[str]) -> Floats:
    """Columns of `meal_time` (as hours since the meal), `sbp` and `dbp`, NaN where not known."""
    rows = [[_input(example, name) for name in names] for example in examples]
    return np.array(rows, dtype=np.float64).reshape(len(examples), len(names))


def _input(example: Example, name: str) -> float | None:
    if name != "meal_time":
        value: float | None = getattr(example, name)
        return value
    if example.time is None or example.meal_time is None:
        return None
    return (example.time.timestamp() - example.meal_time.timestamp()) / 3600
