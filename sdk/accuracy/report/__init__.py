"""An evaluation as one HTML file that needs no network and runs no script."""

from importlib.metadata import version
from os import PathLike
from pathlib import Path

from glucopulse.sdk.accuracy.evaluation import Evaluation
from glucopulse.sdk.accuracy.wording import describe, facts, tables
from glucopulse.sdk.values.units import GlucoseUnit

__all__ = ["write_report"]


def write_report(
    evaluation: Evaluation, path: str | PathLike[str], unit: GlucoseUnit = GlucoseUnit.MG_DL
) -> None:
    """Write the verdict, then the figures and tables behind it."""
    import jinja2

    from glucopulse.sdk.accuracy.report.figures import draw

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
        tables=tables(evaluation, unit),
        figures=draw(evaluation, unit),
        release=version("glucopulse"),
    )
    Path(path).write_text(page, encoding="utf-8", errors="replace")
