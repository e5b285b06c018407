"""Profiles and estimates, for people and as JSON."""

from dataclasses import replace
from datetime import datetime
from typing import TYPE_CHECKING, Any

from glucopulse.app import output
from glucopulse.sdk import Estimate, EstimateStatus, GlucoseUnit

if TYPE_CHECKING:
    from glucopulse.calibration import Profile


def profile_json(name: str, profile: "Profile") -> dict[str, Any]:
    """The facts about a profile."""
    verdict, seen = profile.verdict, profile.seen_mg_dl
    return {
        "profile": name,
        "status": "verified" if profile.verified else "unverified",
        "reasons": profile.reasons,
        "pairs": profile.pairs,
        "method": profile.method.name,
        "held_out_error_pct": verdict.error_pct,
        "baseline": verdict.baseline,
        "baseline_error_pct": verdict.baseline_error_pct,
        "lowest_seen_mg_dl": seen and seen[0],
        "highest_seen_mg_dl": seen and seen[1],
        "limits": profile.limits(GlucoseUnit.MG_DL),
        "channels": [channel.name for channel in profile.channels],
        "meter": profile.device_id,
        "population": profile.population,
        "expires": profile.expires,
        "emulated": profile.emulated,
        "notes": profile.notes,
        "paused": profile.paused,
    }


def print_profile(
    name: str, profile: "Profile", unit: GlucoseUnit, now: datetime | None = None
) -> None:
    """The verdict first, then what it rests on. Without `now`, it is as of its own days."""
    from glucopulse.calibration.profile import has_expired

    verdict = profile.verdict
    status = "verified" if profile.verified else "unverified"
    expired = has_expired(profile, now)
    status += ", but expired" if profile.verified and expired else ""
    output.say(f"{name}: {status} ({profile.method.name}, {profile.pairs} pairs)", style="bold")
    error = "wrong classes" if profile.method.classifies else "MARD"
    output.say(
        f"Held out: {verdict.error_pct:.1f}% {error}. Best guess without the sensor "
        f"({verdict.baseline}): {verdict.baseline_error_pct:.1f}%."
    )
    if profile.paused:
        output.say(f"Paused. {profile.paused}", style="bold")
    for reason in dict.fromkeys((*profile.reasons, *profile.notes)):
        output.say(f"- {reason}")
    if not profile.verified:
        output.say("It gives no numbers unless you ask with --allow-unverified.")
    if limits := profile.limits(unit):
        output.say(" ".join(limits))
    if profile.expires:
        verb = "expired" if expired else "expires"
        output.say(f"It {verb} on {profile.expires.astimezone():%Y-%m-%d %H:%M}.")
    if profile.emulated:
        output.say(output.EMULATED)
    output.say(output.RESEARCH_ONLY)


def small_print(profile: "Profile", unit: GlucoseUnit) -> str:
    """What goes with any estimates of this profile, and is not in each one's own reasons."""
    from glucopulse.calibration.profile import OLDER_RULES
    from glucopulse.calibration.routine import NOT_AN_ALARM

    notes = (note for note in profile.notes if not (note == OLDER_RULES and profile.verified))
    return " ".join([*profile.limits(unit), *notes, NOT_AN_ALARM, output.RESEARCH_ONLY])


def estimate_json(estimate: Estimate) -> dict[str, Any]:
    """An estimate, with its label under the name that a study gives it."""
    fields = dict(vars(estimate))
    fields["class"] = fields.pop("label")
    return fields


def print_estimate(lead: str, estimate: Estimate, unit: GlucoseUnit) -> None:
    """One line, with any warning first and then no trend to calm it."""
    from glucopulse.calibration.routine import warning_of

    if warning := warning_of(estimate):
        text = _estimate_text(replace(estimate, trend_mg_dl_min=None), unit)
        output.say(f"{lead}{warning}. {text}", style="bold reverse red")
    else:
        output.say(lead + _estimate_text(estimate, unit))


def _estimate_text(estimate: Estimate, unit: GlucoseUnit) -> str:
    """The value with its interval, the class with its edges, or why there is neither."""
    low, high = (edge and unit.digits(edge) for edge in (estimate.low_mg_dl, estimate.high_mg_dl))
    if estimate.glucose_mg_dl is not None:
        text = f"{unit.digits(estimate.glucose_mg_dl)} {unit} (90% interval {low} to {high})"
        if estimate.trend_mg_dl_min is not None:
            per_hour = 60 * estimate.trend_mg_dl_min
            text += f", {'+' if per_hour > 0 else ''}{unit.digits(per_hour)} an hour"
    elif estimate.label is not None:
        edges = f"{low} to {high}" if low and high else f"from {low}" if low else f"below {high}"
        text = f"class {estimate.label}" + (f" ({edges} {unit})" if low or high else "")
    else:
        text = "no value"
    if estimate.status is not EstimateStatus.OK:
        text += f" [{estimate.status.upper()}]"
    text = " ".join([text, *estimate.reasons])
    return text + (" [EMULATED]" if estimate.emulated else "")
