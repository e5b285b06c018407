"""An evaluation for people and for programs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from glucopulse.app import output
from glucopulse.sdk.accuracy.cells import Table
from glucopulse.sdk.accuracy.evaluation import Evaluation
from glucopulse.sdk.accuracy.grids import error_zones
from glucopulse.sdk.accuracy.planning.plan import Plan
from glucopulse.sdk.accuracy.planning.wording import conclusions, plan_tables
from glucopulse.sdk.accuracy.study_wording import open_question
from glucopulse.sdk.accuracy.wording import describe, facts, tables
from glucopulse.sdk.values.study import RowProblem
from glucopulse.sdk.values.units import GlucoseUnit

_MOST_LINES_SHOWN = 50
_MOST_ROWS = 13
_BRIEF = ("summary", "days", "confusion", "grids", "without", "sets")


def warn_about(evaluation: Evaluation) -> None:
    """Name the lines left out and give the warnings, on standard error."""
    _warn_lines(evaluation.problems, "bad rows")
    _warn_lines(evaluation.refusals, "refused recordings")
    _warn_lines(evaluation.repeated, "duplicates")
    for warning in evaluation.warnings:
        output.warn(f"Warning: {warning}")


def print_evaluation(
    evaluation: Evaluation, unit: GlucoseUnit = GlucoseUnit.MG_DL, *, full: bool = False
) -> None:
    """Print the main tables, or with `full` all of them, and last the verdict."""
    if evaluation.emulated:
        output.say(output.EMULATED, style="bold yellow")
    output.say(describe(evaluation), style="bold")
    for fact in facts(evaluation, unit):
        output.say(fact)
    output.say()
    for name, table in tables(evaluation, unit).items():
        few = name.startswith("by ") and name != "by person" and len(table.rows) <= _MOST_ROWS
        if full or few or name in _BRIEF or (name == "ablations" and evaluation.variants):
            _print_table(table)
    if evaluation.wavelengths:
        output.say(f"{evaluation.wavelengths.summary}\n")
    finding = evaluation.finding
    output.say(finding.headline, style="bold green" if finding.verified else "bold red")
    for reason in finding.reasons:
        output.say(reason)
    if question := open_question(evaluation):
        output.say(question)
    _sign_off(evaluation)


def print_plan(plan: Plan, unit: GlucoseUnit) -> None:
    """Print the pilot's verdict, the powers, and last what they come to."""
    finding = plan.pilot.finding
    output.say(describe(plan.pilot), style="bold")
    output.say(f"{finding.headline} {finding.reasons[0]}\n")
    for table in plan_tables(plan).values():
        _print_table(table)
    for sentence in conclusions(plan, unit):
        output.say(sentence, style="bold")
    for note in plan.notes:
        output.say(note)
    _sign_off(plan.pilot)


def plan_json(plan: Plan) -> dict[str, Any]:
    """The document that `plan --json` prints."""
    said = {"conclusions": conclusions(plan, GlucoseUnit.MG_DL), "emulated": plan.pilot.emulated}
    document: dict[str, Any] = output.jsonable(vars(plan) | {"pilot": evaluation_json(plan.pilot)})
    return document | said


def _print_table(table: Table) -> None:
    output.print_table(table.columns, table.rows, table.title)
    if table.note:
        output.say(f"{table.note}\n", style="dim")


def _sign_off(evaluation: Evaluation) -> None:
    if evaluation.emulated:
        output.say(output.EMULATED, style="bold yellow")
    output.say(output.RESEARCH_ONLY, style="dim")


def evaluation_json(evaluation: Evaluation) -> dict[str, Any]:
    """The document that `evaluate --json` prints."""
    method, trial = evaluation.method, evaluation.trial
    # A classifier has no errors in mg/dL, but scripts can count on the keys.
    always = {"n": None, "mard_pct": None, "rmse_mg_dl": None}
    model = always | output.jsonable(evaluation.model)
    model["interval_coverage"] = evaluation.interval_coverage
    model["unfamiliar_share"] = evaluation.unfamiliar_share
    references = None
    if not trial.classes:
        references = {
            "lowest_mg_dl": np.min(trial.references),
            "highest_mg_dl": np.max(trial.references),
            "lows": evaluation.lows,
        }
    measure = "error_pct" if trial.classes else "mard_pct"
    document = {
        "beats_baselines": evaluation.beats_baselines,
        "verdict": evaluation.finding.headline,
        "reasons": evaluation.finding.reasons,
        "open_question": open_question(evaluation),
        "emulated": evaluation.emulated,
        "method": method and method.name,
        "settings": method and method.settings,
        "split": evaluation.split,
        "pooled": evaluation.pooled,
        "model": model,
        "baselines": {
            name: always | output.jsonable(scores) for name, scores in evaluation.baselines.items()
        },
        "groups": {"kind": evaluation.groups.kind, "count": evaluation.groups.count},
        "comparisons": _renamed(evaluation.finding.comparisons, measure),
        "confounders": evaluation.finding.evidence,
        "by_day": _renamed(evaluation.by_day, measure),
        "by_range": _renamed(evaluation.by_range, measure),
        "by_group": {name: _renamed(own, measure) for name, own in evaluation.by_group.items()},
        "wavelengths": evaluation.wavelengths,
        "ablations": _renamed(evaluation.ablations, measure),
        "references": references,
        "refused": evaluation.refused,
        "refused_share": evaluation.refused_share,
        "refusals": evaluation.refusals,
        "bad_rows": len(evaluation.problems),
        "problems": evaluation.problems,
        "duplicates": evaluation.repeated,
        "unscored": evaluation.unscored,
        "warnings": evaluation.warnings,
    }
    plain: dict[str, Any] = output.jsonable(document)
    return plain


def pairs_json(evaluation: Evaluation, lines: Sequence[int]) -> dict[str, Any]:
    """The document that `accuracy --json` prints. `lines` are the pairs' lines in their file."""
    full, trial = evaluation_json(evaluation), evaluation.trial
    zones = error_zones(trial.references, trial.estimates)
    columns = {"reference_mg_dl": trial.references, "estimate_mg_dl": trial.estimates, **zones}
    kept = ("verdict", "reasons", "baselines", "groups", "comparisons", "by_range", "references")
    return {
        **output.jsonable(evaluation.model),
        "beats_constant": all(evaluation.finding.comparisons[n].beaten for n in trial.baselines),
        "beats_baselines": evaluation.beats_baselines,
        **{key: full[key] for key in (*kept, "confounders", "bad_rows", "problems", "warnings")},
        "by_group": full["by_group"],
        "pairs": [
            dict(zip(("line", *columns), row, strict=True))
            for row in zip(lines, *(column.tolist() for column in columns.values()), strict=True)
        ],
    }


def _renamed(results: dict[Any, Any], measure: str) -> dict[str, Any]:
    """Call a regressor's error by its usual name, and a p-value by its name in 0.1.0 as well."""
    return {
        name: {key.replace("error_pct", measure): value for key, value in result.items()}
        | ({"chance": result["p_value"]} if "p_value" in result else {})
        for name, result in output.jsonable(results).items()
    }


def _warn_lines(problems: Sequence[RowProblem], kind: str) -> None:
    for problem in problems[:_MOST_LINES_SHOWN]:
        output.warn(str(problem))
    if len(problems) > _MOST_LINES_SHOWN:
        output.warn(f"There are {len(problems)} {kind} in all. --json lists them.")
