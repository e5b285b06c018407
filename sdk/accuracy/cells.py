"""Tables of text, and how figures are written in their cells."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from glucopulse.sdk.values.units import GlucoseUnit


@dataclass(frozen=True)
class Table:
    """Rows of text under a title, with a note on how to read them."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""


def number(value: float, form: str) -> str:
    """In that format, or a dash if it is unknown."""
    return "-" if math.isnan(value) else form.format(value)


def percent(value: float) -> str:
    """Such as 12.3%."""
    return number(value, "{:.1f}%")


def span_pct(bounds: Iterable[float]) -> str:
    """Such as 10.1-14.5%."""
    low, high = bounds
    return "-" if math.isnan(low) else f"{low:.1f}-{high:.1f}%"


def change(points: float, bounds: Iterable[float]) -> str:
    """Such as +2.1 (-0.3 to +4.0)."""
    low, high = bounds
    return number(points, "{:+.1f}") + ("" if math.isnan(low) else f" ({low:+.1f} to {high:+.1f})")


def p_value(p: float) -> str:
    """To three decimals."""
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def amount(mg_dl: float, unit: GlucoseUnit) -> str:
    """A difference in glucose, without its unit."""
    decimals = 2 if unit is GlucoseUnit.MMOL_L else 1
    return number(round(mg_dl / unit.in_mg_dl, decimals) + 0, f"{{:.{decimals}f}}")
