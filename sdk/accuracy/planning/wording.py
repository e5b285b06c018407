"""A plan as sentences and tables of text, the same for the terminal and the report."""

from glucopulse.sdk.accuracy.cells import Table
from glucopulse.sdk.accuracy.planning.effects import SHAPE
from glucopulse.sdk.accuracy.planning.pilot import Design
from glucopulse.sdk.accuracy.planning.plan import Plan
from glucopulse.sdk.accuracy.planning.power import WANTED, Power
from glucopulse.sdk.accuracy.splits import Split
from glucopulse.sdk.accuracy.verdict import LEAST_GAIN
from glucopulse.sdk.values.units import GlucoseUnit

SIZE_NAMES = {"people": "People", "days": "Days", "per_day": "Pairs a day"}


def conclusions(plan: Plan, unit: GlucoseUnit) -> list[str]:
    """The smallest effect, what a null pilot rules out, and what the effect asked about needs."""
    study = f"{'This' if plan.is_pilot else 'A'} study ({_size(plan.design)})"
    if found := plan.smallest:
        said = [
            f"{study} finds an effect of {_effect(plan, found.effect, unit)} {_times(found)}. "
            f"That is the smallest tried with a power of {WANTED:.0%}."
        ]
    else:
        largest = _effect(plan, by_effect(plan)[-1].effect, unit)
        said = [f"{study} has too little power for any effect tried, up to {largest}."]
    if plan.is_pilot and not plan.pilot.beats_baselines:
        said.append(_ruled_out(plan))
    if asked := plan.asked:
        said.append(
            f"The study finds an effect of {_effect(plan, asked.effect, unit)} {_times(asked)}."
        )
        if enough := [own for own in plan.needs.values() if own]:
            least = min(enough, key=lambda own: own.pairs)
            said.append(
                f"The smallest study tried that is enough for it has {_size(least.design)}: about "
                f"{least.pairs} pairs in all."
            )
        elif plan.needs:
            said.append(_beyond_reach([own for own in plan.tried if own.effect == asked.effect]))
    return said


def _ruled_out(plan: Plan) -> str:
    finding = plan.pilot.finding
    if finding.error_pct <= (1 - LEAST_GAIN) * finding.baseline_error_pct:
        return (
            "The pilot was ahead of guessing without passing the verdict. That is undecided, not a "
            "null result, and rules out nothing."
        )
    if not plan.smallest:
        return "So its null result rules out nothing."
    hidden = ", one that only a personal calibration finds" * (plan.pilot.split is Split.SUBJECT)
    return (
        "So its null result speaks against such an effect of that size or more, if each reference "
        "is that of the right person and time: a wrong clock hides any effect. It does not rule "
        f"out a smaller one{hidden}, or one of another kind."
    )


def _beyond_reach(tried: list[Power]) -> str:
    largest, gain = max(tried, key=lambda own: own.pairs), max(own.gain for own in tried)
    if len(tried) == 1 or gain >= 0.8 * LEAST_GAIN:
        return f"No size tried is enough for it. The largest had {_size(largest.design)}."
    return (
        f"No size would do. Up to {_size(largest.design)}, the method takes away at most "
        f"{max(gain, 0):.0%} of the best baseline's error, and the verdict asks for "
        f"{LEAST_GAIN:.0%}. It needs a steadier sensor, or a wider range of glucose."
    )


def plan_tables(plan: Plan) -> dict[str, Table]:
    """The table `effects` and, if an effect was asked about, `needs`."""
    columns = ["Power", "95% CI", "Studies"]
    rows = [[f"{own.effect:g}", *_cells(own)] for own in by_effect(plan)]
    note = (
        "Power is the share of simulated studies that the verdict passes. An effect is a change "
        f"per 100 mg/dL. References are taken to err by {plan.reference_error:.0%}."
    )
    tables = {"effects": Table("Power by effect", ["Effect", *columns], rows, note)}
    if plan.asked and plan.needs:
        rows = [
            [SIZE_NAMES.get(name, "All three")]
            + (
                [*(str(getattr(own.design, n)) for n in SIZE_NAMES), str(own.pairs), *_cells(own)]
                if own
                else ["not reached", *"------"]
            )
            for name, own in plan.needs.items()
        ]
        tables["needs"] = Table(
            f"What an effect of {plan.asked.effect:g} needs",
            ["Changing", *SIZE_NAMES.values(), "Pairs", *columns],
            rows,
            "Each row is one way to enough power.",
        )
    return tables


def by_effect(plan: Plan) -> list[Power]:
    """What was tried at the plan's size, by rising effect."""
    return sorted((own for own in plan.tried if own.design == plan.design), key=lambda o: o.effect)


def _cells(own: Power) -> list[str]:
    return [f"{own.power:.0%}", f"{100 * own.ci95[0]:.0f}-{own.ci95[1]:.0%}", str(own.studies)]


def _times(own: Power) -> str:
    return f"in {round(own.power * own.studies)} of {own.studies} simulated runs"


def _effect(plan: Plan, size: float, unit: GlucoseUnit) -> str:
    step = 1 if unit is GlucoseUnit.MMOL_L else 10
    what = "the pulse's shape" if plan.planted_in == SHAPE else f"the {plan.planted_in} pulse"
    return f"{size:g} ({what} changing by {size * step * unit.in_mg_dl:.2g}% per {step} {unit})"


def _size(design: Design) -> str:
    people = "1 person" if design.people == 1 else f"{design.people} people"
    pairs = f"{design.per_day} pair{'s' * (design.per_day > 1)}"
    if design.days == 1:
        return f"{people}, {pairs} each"
    return f"{people}, {design.days} days, {pairs} on the fullest"
