"""An estimate as the commands that put it on a meter's screen."""

import math
from dataclasses import replace

from glucopulse.protocols.meter import DisplayStatus, DisplayWarning, Label, Show, Warn
from glucopulse.protocols.meter.commands import (
    DISPLAY_UNITS,
    LABEL_BYTES,
    LABEL_PART_BYTES,
    NO_NUMBER,
    NO_TREND,
)
from glucopulse.protocols.meter.wording import WARNING_WORDS
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.values.estimate import Estimate, EstimateStatus
from glucopulse.sdk.values.units import GlucoseUnit

_LONGEST_VALIDITY_S = 0xFFFF
_STEEPEST_TREND = 127


def display_commands(
    estimate: Estimate, unit: GlucoseUnit, valid_for_s: float, *, shows_warnings: bool
) -> list[Label | Show | Warn]:
    """The parts of the label, if there is one, and then the message itself."""
    if not valid_for_s >= 0:
        raise InputError(f"A result cannot be shown for {valid_for_s:g} seconds. Give 0 or more.")
    warning = _warning(estimate)
    if warning and not shows_warnings:
        # Version 1 cannot put words beside a number, so the words take its place.
        estimate, warning = replace(estimate.withheld(), label=WARNING_WORDS[warning]), None
    value = _digits(estimate.glucose_mg_dl, unit)
    if value == NO_NUMBER and estimate.glucose_mg_dl is not None:
        if not warning:
            raise InputError(
                f"{estimate.glucose_mg_dl:g} mg/dL is not a value that a meter can show."
            )
        estimate = estimate.withheld()
    label = _shortened(estimate.label or "") if estimate.glucose_mg_dl is None else b""
    if estimate.status is EstimateStatus.OK and value == NO_NUMBER and not (label or warning):
        raise InputError("An estimate with the status ok needs a value or a label.")
    seconds = round(estimate.time.timestamp()) if estimate.time else 0
    show = (Warn if warning else Show)(
        DisplayStatus[estimate.status.name],
        DISPLAY_UNITS.index(unit),
        value,
        _digits(estimate.low_mg_dl, unit),
        _digits(estimate.high_mg_dl, unit),
        warning or _trend(estimate.trend_mg_dl_min),
        seconds if 0 <= seconds < 2**32 else 0,
        math.ceil(min(valid_for_s, _LONGEST_VALIDITY_S)),
        len(label),
    )
    offsets = range(0, len(label), LABEL_PART_BYTES)
    return [*(Label(at, label[at : at + LABEL_PART_BYTES]) for at in offsets), show]


def _warning(estimate: Estimate) -> DisplayWarning | None:
    if estimate.may_be_low:
        return DisplayWarning.LOW
    return DisplayWarning.VERY_HIGH if estimate.may_be_high else None


def _trend(mg_dl_min: float | None) -> int:
    if mg_dl_min is None or not math.isfinite(mg_dl_min):
        return NO_TREND
    return max(min(round(10 * mg_dl_min), _STEEPEST_TREND), -_STEEPEST_TREND)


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
