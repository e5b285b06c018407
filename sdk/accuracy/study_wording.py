"""Results by subgroup and by wavelength, as tables of text; and what a null result leaves open."""

from glucopulse.sdk.accuracy.cells import Table, amount, change, p_value, percent
from glucopulse.sdk.accuracy.evaluation import Evaluation
from glucopulse.sdk.accuracy.groups import FEWEST_GROUPS
from glucopulse.sdk.accuracy.subgroups import Subgroup
from glucopulse.sdk.accuracy.sufficiency import FEWEST_PAIRS
from glucopulse.sdk.accuracy.wavelengths import useful
from glucopulse.sdk.values.units import GlucoseUnit


def open_question(evaluation: Evaluation) -> str | None:
    """For a study that found nothing, how to learn what that rules out."""
    if evaluation.beats_baselines or not evaluation.split or evaluation.trial.classes:
        return None
    return (
        "This does not say that there is no effect. For the smallest that this study would have "
        f"found, run: glucopulse plan STUDY --split {evaluation.split}"
    )


def group_tables(evaluation: Evaluation, unit: GlucoseUnit) -> dict[str, Table]:
    """A table `by NAME` for person, meter, site and each covariate."""
    labels, found = bool(evaluation.trial.classes), {}
    columns = [
        "n",
        "People",
        "Refused",
        "Wrong" if labels else "MARD",
        *([] if labels else ["Bias"]),
    ]
    columns += ["Baseline", "Lead (95% CI)", "Reading"]
    for name, levels in evaluation.by_group.items():
        rows = [
            [
                level,
                str(own.n),
                str(own.people),
                str(own.refused),
                percent(own.error_pct),
                *([] if labels else [amount(own.bias_mg_dl, unit)]),
                percent(own.error_pct + own.lead_pct),
                change(own.lead_pct, own.lead_ci95),
                _reading(own),
            ]
            for level, own in levels.items()
        ]
        best = " or ".join(dict.fromkeys(own.baseline for own in levels.values() if own.n))
        note = (
            f"The baseline is each row's best guess without the sensor ({best}). A lead over it, "
            "in points, is no verdict: confounders are not taken out."
        )
        if small := next((own for own in levels.values() if own.n and own.too_small), None):
            note += f" It takes {FEWEST_GROUPS} {small.units} and {FEWEST_PAIRS} pairs to tell."
        found[f"by {name}"] = Table(f"By {name}", [name, *columns], rows, note)
    return found


def _reading(own: Subgroup) -> str:
    if own.too_small:
        return "too few" if own.n else "refused"
    low, high = own.lead_ci95
    return "ahead" if low > 0 else "behind" if high < 0 else "unclear"


def wavelength_tables(evaluation: Evaluation) -> dict[str, Table]:
    """The tables `without` and `sets`, if the wavelengths were compared."""
    if not (asked := evaluation.wavelengths):
        return {}
    finding = evaluation.finding
    beside = (
        f"With every wavelength MARD is {percent(finding.error_pct)}, and with no sensor "
        f"{percent(finding.baseline_error_pct)} ({finding.baseline})."
    )
    without = [
        [name, percent(own.mard_pct), change(own.loss_pct, own.loss_ci95), p_value(own.p_value)]
        for name, own in asked.without.items()
    ]
    sets = [
        [
            str(size),
            " + ".join(own.wavelengths) if useful(own, finding) else "none is of use",
            f"{own.chosen_share:.0%}" if useful(own, finding) else "-",
            percent(own.mard_pct),
            change(own.loss_pct, own.loss_ci95),
        ]
        for size, own in asked.best_sets.items()
    ]
    return {
        "without": Table(
            "Without each wavelength", ["Left out", "MARD", "Loss (95% CI)", "p"], without, beside
        ),
        "sets": Table(
            "The best small sets",
            ["Size", "Chosen most often", "Of the folds", "MARD", "Loss (95% CI)"],
            sets,
            "Each fold chose its set from its training data alone. MARD is that of those choices.",
        ),
    }
