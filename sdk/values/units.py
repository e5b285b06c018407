"""Glucose units. Inside glucopulse every value is mg/dL."""

import math
import re
from enum import StrEnum

from glucopulse.sdk.errors import InputError

MG_DL_PER_MMOL_L = 18.016
LOW_MG_DL = 70.0
HIGH_MG_DL = 180.0
VERY_HIGH_MG_DL = 250.0
POSSIBLE_MG_DL = (10.0, 1000.0)
# Meters read up to 33.3 mmol/L, so a smaller number could have been meant in either unit.
LARGEST_MMOL_L = 33.3


class GlucoseUnit(StrEnum):
    """A unit that people read glucose in.

    Attributes:
        MG_DL: Milligrams per decilitre, in which glucopulse holds every value.
        MMOL_L: Millimoles per litre.

    Examples:
        >>> from glucopulse.sdk import GlucoseUnit
        >>> GlucoseUnit.parse("mmol").digits(99)
        '5.5'
    """

    MG_DL = "mg/dL"
    MMOL_L = "mmol/L"

    @classmethod
    def parse(cls, text: str) -> "GlucoseUnit":
        """Read a unit's name.

        Args:
            text: Any usual spelling, such as `mgdl`, `mmol` or `MMOL_L`.

        Raises:
            InputError: It is neither unit.
        """
        letters = re.sub("[^a-z]", "", text.lower())
        if letters in ("mg", "mgdl"):
            return cls.MG_DL
        if letters in ("mmol", "mmoll"):
            return cls.MMOL_L
        raise InputError(f"{text!r} is not a glucose unit. Use mg/dL or mmol/L.")

    @property
    def in_mg_dl(self) -> float:
        """One of this unit, in mg/dL."""
        return MG_DL_PER_MMOL_L if self is GlucoseUnit.MMOL_L else 1.0

    def digits(self, glucose_mg_dl: float) -> str:
        """The number as a meter would show it, without the unit's name.

        Args:
            glucose_mg_dl: The value to convert and round.
        """
        decimals = 1 if self is GlucoseUnit.MMOL_L else 0
        return f"{glucose_mg_dl / self.in_mg_dl:.{decimals}f}"


def checked_mg_dl(value: float, unit: GlucoseUnit) -> float:
    """Convert a value that someone supplied, refusing an impossible one. Nothing is clipped."""
    glucose = value * unit.in_mg_dl
    lowest, highest = POSSIBLE_MG_DL
    if math.isfinite(glucose) and lowest <= glucose <= highest:
        return glucose
    other = GlucoseUnit.MMOL_L if unit is GlucoseUnit.MG_DL else GlucoseUnit.MG_DL
    if lowest <= value * other.in_mg_dl <= highest:
        raise InputError(
            f"{value:g} {unit} is not a possible glucose value. Is the unit {other}?",
            reason="wrong-unit",
        )
    raise InputError(
        f"{value:g} {unit} is not a possible glucose value. Check it against the meter.",
        reason="impossible-value",
    )
