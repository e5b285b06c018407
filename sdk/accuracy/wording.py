"""An evaluation as sentences and tables of text, the same for the terminal and the report."""

import math
from collections.abc import Mapping
from typing import Any

from glucopulse.sdk.accuracy.agreement import ISO_WITHIN_PCT, ISO_ZONES_PCT
from glucopulse.sdk.accuracy.breakdown import Part
from glucopulse.sdk.accuracy.cells import Table, amount, number, p_value, percent, span_pct
from glucopulse.sdk.accuracy.evaluation import Evaluation
from glucopulse.sdk.accuracy.grids import GRIDS, ZONES
from glucopulse.sdk.accuracy.scores import ClassScores, ValueScores
from glucopulse.sdk.accuracy.splits import Split
from glucopulse.sdk.accuracy.study_wording import group_tables, wavelength_tables
from glucopulse.sdk.values.units import HIGH_MG_DL, LOW_MG_DL, GlucoseUnit

_SPLITS = {
    Split.FIRST_DAY: "fitted on the first day, tested on the later days",
    Split.DAY: "tested on days that it was not fitted on",
    Split.SUBJECT: "tested on people that it was not fitted on",
}


def describe(evaluation: Evaluation) -> str:
    """What was tested, and how."""
    method, source = evaluation.method, evaluation.source
    if method is None or evaluation.split is None:
        return f"Pairs from {source}" if source else "Pairs"
    where = f" on {source}" if source else ""
    pooled = ", one model for everyone" if evaluation.pooled else ""
    return f"{method.name}{where}: {_SPLITS[evaluation.split]}{pooled}"


def facts(evaluation: Evaluation, unit: GlucoseUnit) -> list[str]:
    """What the figures cover and what they leave out."""
    trial = evaluation.trial
    people = len(set(trial.subjects))
    whose = f" from {people} people" if people > 1 else ""
    said = [f"Measurements scored: {len(trial.subjects)}{whose}."]
    if not trial.classes:
        span = f"{unit.digits(trial.references.min())} to {unit.digits(trial.references.max())}"
        lows = evaluation.lows or "none, so this says nothing about finding lows"
        said.append(f"References: {span} {unit}. Below {unit.digits(LOW_MG_DL)}: {lows}.")
    if evaluation.method:
        share = percent(100 * evaluation.refused_share)
        said.append(f"Refused for poor signal: {evaluation.refused} ({share}).")
    counts = {
        "Bad rows left out": len(evaluation.problems),
        "Duplicate recordings left out": len(evaluation.repeated),
        "Not scored, for want of a model": evaluation.unscored,
    }
    said += [f"{name}: {count}." for name, count in counts.items() if count]
    if not math.isnan(coverage := evaluation.interval_coverage):
        said.append(f"References inside their 90% interval: {percent(100 * coverage)}.")
    if (unfamiliar := evaluation.unfamiliar_share) > 0:
        said.append(f"Flagged as unlike the training data: {percent(100 * unfamiliar)}.")
    return said


def tables(evaluation: Evaluation, unit: GlucoseUnit) -> dict[str, Table]:
    """Every table that has rows, by a short name, in reading order."""
    model = evaluation.model
    scores: dict[str, Any] = {"model" if evaluation.method else "estimates": model}
    scores |= evaluation.baselines
    days = {str(day): part for day, part in evaluation.by_day.items()}
    ranges = {_range_name(name, unit): part for name, part in evaluation.by_range.items()}
    if isinstance(model, ClassScores):
        summary, details = _class_summary(scores), {"confusion": _confusion(model)}
    else:
        summary = _value_summary(evaluation, scores, unit)
        details = {
            "grids": _grids(model, scores[evaluation.best_baseline], evaluation.best_baseline),
            "iso": _iso(scores),
            "icgm": _icgm(model, unit),
        }
    found = {
        "summary": summary,
        "rivals": _rivals(evaluation),
        "days": _parts(evaluation, "By day", "Day", days),
        "ranges": _parts(evaluation, "By glucose range", f"Reference, {unit}", ranges),
        **details,
        "ablations": _ablations(evaluation),
        **group_tables(evaluation, unit),
        **wavelength_tables(evaluation),
    }
    return {name: table for name, table in found.items() if table.rows}


def _range_name(name: str, unit: GlucoseUnit) -> str:
    low, high = unit.digits(LOW_MG_DL), unit.digits(HIGH_MG_DL)
    names = {"low": f"below {low}", "in range": f"{low} to {high}", "high": f"above {high}"}
    return names.get(name, name)


def _merit(evaluation: Evaluation, error_pct: float) -> str:
    """People read a regressor's error, but a classifier's share right."""
    return percent(100 - error_pct if evaluation.trial.classes else error_pct)


def _measure(evaluation: Evaluation) -> str:
    return "Balanced accuracy" if evaluation.trial.classes else "MARD"


def _value_summary(
    evaluation: Evaluation, scores: Mapping[str, ValueScores], unit: GlucoseUnit
) -> Table:
    rows = [
        [
            name,
            percent(s.mard_pct),
            span_pct(s.ci95["mard_pct"]),
            *(amount(value, unit) for value in (s.rmse_mg_dl, s.mae_mg_dl, s.bias_mg_dl)),
            number(s.r, "{:.2f}"),
        ]
        for name, s in scores.items()
    ]
    note = f"RMSE, MAE and bias are in {unit}. The 95% CI resamples {evaluation.groups.kind}."
    columns = ["Answer from", "MARD", "95% CI", "RMSE", "MAE", "Bias", "r"]
    return Table("Beside baselines that use no sensor", columns, rows, note)


def _class_summary(scores: Mapping[str, ClassScores]) -> Table:
    rows = [
        [
            name,
            percent(100 * s.balanced_accuracy),
            percent(100 * s.accuracy),
            span_pct(100 * bound for bound in s.ci95["accuracy"]),
        ]
        for name, s in scores.items()
    ]
    columns = ["Answer from", "Balanced accuracy", "Accuracy", "95% CI of accuracy"]
    note = "Balanced accuracy counts every class the same, however rare it is."
    return Table("Beside baselines that use no sensor", columns, rows, note)


def _rivals(evaluation: Evaluation) -> Table:
    groups = evaluation.groups
    rows = [
        [
            name,
            _merit(evaluation, c.error_pct),
            f"{c.ahead_in} of {groups.count}",
            p_value(c.p_value),
            "yes" if c.beaten else "no",
        ]
        for name, c in evaluation.finding.comparisons.items()
    ]
    note = "p is how often luck alone would give such a lead."
    if "shifted-control" in evaluation.finding.comparisons:
        note += " The shifted control is the model's own answers from another day or person."
    columns = ["Rival", _measure(evaluation), f"{groups.kind.capitalize()} won", "p", "Beaten"]
    return Table("Is the gain beyond chance?", columns, rows, note)


def _parts(evaluation: Evaluation, title: str, heading: str, parts: Mapping[str, Part]) -> Table:
    rows = [
        [
            name,
            str(part.n),
            *(_merit(evaluation, e) for e in (part.error_pct, *part.baseline_error_pct.values())),
        ]
        for name, part in parts.items()
    ]
    measure = "accuracy" if evaluation.trial.classes else "MARD"
    columns = [heading, "n", "model" if evaluation.method else "estimates", *evaluation.baselines]
    return Table(f"{title}: {measure}", columns, rows)


def _confusion(scores: ClassScores) -> Table:
    rows = [
        [label, *map(str, counts), percent(100 * counts[i] / (sum(counts) or math.nan))]
        for i, (label, counts) in enumerate(zip(scores.classes, scores.confusion, strict=True))
    ]
    note = "A row for each true class, a column for each answer."
    return Table("Confusion matrix", ["True class", *scores.classes, "Right"], rows, note)


def _grids(model: ValueScores, baseline: ValueScores, name: str) -> Table:
    rows = [
        [
            grid.title,
            *(percent(model.zones_pct[key][zone]) for zone in ZONES),
            percent(baseline.zones_pct[key]["A"]),
        ]
        for key, grid in GRIDS.items()
    ]
    harmless = sum(baseline.zones_pct["clarke"][zone] for zone in "AB")
    note = f"Read zone A alone: the {name} baseline has {percent(harmless)} in Clarke A+B."
    return Table("Error grids", ["Grid", *ZONES, f"A for {name}"], rows, note)


def _iso(scores: Mapping[str, ValueScores]) -> Table:
    limits = {name: s.iso_15197 for name, s in scores.items()}
    rows = [
        [
            name,
            percent(s.within_pct),
            percent(s.parkes_ab_pct),
            "yes" if s.within_limits else "no",
        ]
        for name, s in limits.items()
    ]
    columns = ["Answer from", "Within 15 mg/dL or 15%", "Parkes type 1 A+B", "Within limits"]
    note = (
        f"The limits are {ISO_WITHIN_PCT}% and {ISO_ZONES_PCT}%. The standard also prescribes how "
        "a study is run, so this is a yardstick only."
    )
    return Table("ISO 15197:2013 limits", columns, rows, note)


def _icgm(scores: ValueScores, unit: GlucoseUnit) -> Table:
    rows = [
        [
            _range_name(band.estimates, unit),
            band.within,
            str(band.n),
            percent(band.share_pct),
            percent(band.lower_bound_pct),
            f"{band.needed_pct:g}%",
            "no data" if not band.n else "yes" if band.met else "no",
        ]
        for band in scores.icgm.bands
    ]
    columns = [f"Estimate, {unit}", "Within", "n", "Share", "Lower bound", "Needed", "Met"]
    note = (
        f"Lows called high or highs called low: {scores.icgm.opposite_range} (none is allowed). "
        "A yardstick only: the rules on study design and rate of change are not checked."
    )
    return Table("FDA iCGM bands", columns, rows, note)


def _ablations(evaluation: Evaluation) -> Table:
    rows = [
        [
            name,
            str(a.n),
            _merit(evaluation, a.error_pct),
            _merit(evaluation, a.full_error_pct),
            p_value(a.p_value),
        ]
        for name, a in evaluation.ablations.items()
    ]
    columns = ["Variant", "n", _measure(evaluation), "Full method", "p"]
    note = "A small p means that the full method is better than the variant beyond chance."
    return Table("Ablations", columns, rows, note)
