"""An evaluation as one HTML file that needs no network and runs no script."""

from importlib.metadata import version
from os import PathLike
from pathlib import Path

from glucopulse.sdk.accuracy.evaluation import Evaluation
from glucopulse.sdk.accuracy.planning.plan import Plan
from glucopulse.sdk.accuracy.planning.wording import conclusions, plan_tables
from glucopulse.sdk.accuracy.study_wording import open_question
from glucopulse.sdk.accuracy.wording import describe, facts, tables
from glucopulse.sdk.values.units import GlucoseUnit

__all__ = ["write_report"]


def write_report(
    evaluation: Evaluation | Plan, path: str | PathLike[str], unit: GlucoseUnit = GlucoseUnit.MG_DL
) -> None:
    """Write the verdict, then the figures and tables behind it. A plan follows its pilot's.

    Args:
        evaluation: From any of the `evaluate_` functions, or from `plan_study`.
        path: The file to write.
        unit: The unit in which to show glucose.

    Raises:
        OSError: The file cannot be written.

    Examples:
        >>> from glucopulse.sdk.accuracy import evaluate_pairs, write_report
        >>> write_report(evaluate_pairs([92, 98, 104, 110, 95, 101], [100] * 6), "report.html")
    """
    import jinja2

    from glucopulse.sdk.accuracy.report.figures import draw
    from glucopulse.sdk.accuracy.report.plan_figures import draw_plan

    plan = None
    if isinstance(evaluation, Plan):
        plan, evaluation = evaluation, evaluation.pilot

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("report.html").render(
        evaluation=evaluation,
        description=describe(evaluation),
        facts=facts(evaluation, unit),
        tables=tables(evaluation, unit) | (plan_tables(plan) if plan else {}),
        figures=draw(evaluation, unit) | (draw_plan(plan) if plan else {}),
        plan=plan,
        conclusions=conclusions(plan, unit) if plan else (),
        open_question=None if plan else open_question(evaluation),
        release=version("glucopulse"),
    )
    Path(path).write_text(page, encoding="utf-8", errors="replace")
