"""An estimate as the commands that put it on a meter's screen."""

import math

from glucopulse.protocols.meter import DisplayStatus, Label, Show
from glucopulse.protocols.meter.commands import (
    DISPLAY_UNITS,
    LABEL_BYTES,
    LABEL_PART_BYTES,
    NO_NUMBER,
    NO_TREND,
)
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.values.estimate import Estimate, EstimateStatus
from glucopulse.sdk.values.units import GlucoseUnit

_LONGEST_VALIDITY_S = 0xFFFF
_STEEPEST_TREND = 127


def display_commands(
    estimate: Estimate, unit: GlucoseUnit, valid_for_s: float
) -> list[Label | Show]:
    """The parts of the label, if there is one, and then the message itself."""
    if not valid_for_s >= 0:
        raise InputError(f"A result cannot be shown for {valid_for_s:g} seconds. Give 0 or more.")
    label = _shortened(estimate.label or "") if estimate.glucose_mg_dl is None else b""
    value = _digits(estimate.glucose_mg_dl, unit)
    if value == NO_NUMBER and estimate.glucose_mg_dl is not None:
        raise InputError(f"{estimate.glucose_mg_dl:g} mg/dL is not a value that a meter can show.")
    if estimate.status is EstimateStatus.OK and value == NO_NUMBER and not label:
        raise InputError("An estimate with the status ok needs a value or a label.")
    trend = NO_TREND
    if estimate.trend_mg_dl_min is not None and math.isfinite(estimate.trend_mg_dl_min):
        trend = max(min(round(10 * estimate.trend_mg_dl_min), _STEEPEST_TREND), -_STEEPEST_TREND)
    seconds = round(estimate.time.timestamp()) if estimate.time else 0
    show = Show(
        DisplayStatus[estimate.status.name],
        DISPLAY_UNITS.index(unit),
        value,
        _digits(estimate.low_mg_dl, unit),
        _digits(estimate.high_mg_dl, unit),
        trend,
        seconds if 0 <= seconds < 2**32 else 0,
        math.ceil(min(valid_for_s, _LONGEST_VALIDITY_S)),
        len(label),
    )
    offsets = range(0, len(label), LABEL_PART_BYTES)
    return [*(Label(at, label[at : at + LABEL_PART_BYTES]) for at in offsets), show]


def _digits(glucose_mg_dl: float | None, unit: GlucoseUnit) -> int:
    """The very digits that the host prints, so that the two screens never disagree."""
    if glucose_mg_dl is None or not 0 <= glucose_mg_dl < NO_NUMBER - 1:
        return NO_NUMBER
    return int(unit.digits(glucose_mg_dl).replace(".", ""))


def _shortened(label: str) -> bytes:
    text = label.encode(errors="replace")
    if len(text) <= LABEL_BYTES:
        return text
    return text[: LABEL_BYTES - 3].decode(errors="ignore").encode() + b"..."
