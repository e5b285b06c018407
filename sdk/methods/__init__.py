"""The published methods, behind one interface."""

from glucopulse.sdk.methods.base import (
    DEFAULT_METHOD,
    Example,
    GlucoseClass,
    Method,
    Model,
    Predictions,
    get_method,
)

__all__ = [
    "DEFAULT_METHOD",
    "Example",
    "GlucoseClass",
    "Method",
    "Model",
    "Predictions",
    "get_method",
]
