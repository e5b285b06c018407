import pytest

from glucopulse.sdk.accuracy import evaluate_study, write_report
from glucopulse.sdk.accuracy.report.drawing import canvas
from glucopulse.sdk.accuracy.report.figures import _mark_days_and_hours
from glucopulse.sdk.files import read_study
from glucopulse.sdk.values.study import Study
from glucopulse.sdk.values.units import GlucoseUnit
from tests.sdk.accuracy.toys import Level, Nearest, toy_study

MARKUP = "<b id=mine>$\\bad{$</b>"


def opened(browser, path):
    """The report on a phone, having checked that it draws every figure with no network."""
    page, fetched = browser.new_page(viewport={"width": 390, "height": 800}), []
    page.on("request", lambda request: fetched.append(request.url))
    page.goto(path.as_uri())
    assert [url for url in fetched if not url.startswith("data:")] == [path.as_uri()]
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    assert page.locator("#mine, script").count() == 0
    return page


def test_a_regressor_report_has_the_verdict_first_then_every_figure(tmp_path, browser):
    read = read_study(toy_study(tmp_path, names=[MARKUP, "李"], days=4))
    study = Study(read.path, read.rows, notes=(MARKUP,), emulated=True)
    evaluation = evaluate_study(study, "first-day", Level(), ablations=True)
    write_report(evaluation, tmp_path / "report.html", GlucoseUnit.MMOL_L)
    page = opened(browser, tmp_path / "report.html")
    text = page.inner_text("body")
    assert text.startswith("EMULATED")
    parts = ["Better than every", MARKUP, "Error grids", "Bland-Altman", "Time course", "deaf"]
    parts.insert(-1, "By person")
    assert sorted(parts, key=text.index) == parts
    assert page.locator("img").count() == 8
    assert "in mmol/L" in text
    assert "complian" not in text.lower()


def test_a_classifier_report_has_a_confusion_matrix_and_no_grids(tmp_path, browser):
    study = toy_study(tmp_path, people=6, days=1, classes=("normal", MARKUP))
    write_report(evaluate_study(study, "subject", Nearest()), tmp_path / "report.html")
    page = opened(browser, tmp_path / "report.html")
    assert MARKUP in page.inner_text("table.confusion")
    assert "majority" in page.inner_text("table.summary")
    assert "Error grids" not in page.inner_text("body")
    assert "EMULATED" not in page.content()


@pytest.mark.parametrize(
    ("first", "last", "labels"),
    [
        (2 + 7 / 24, 2 + 9.5 / 24, ["07:00\nDay 2", "08:00", "09:00", "10:00"]),
        (2.3, 8.9, ["00:00\nDay 2", "12:00", "00:00\nDay 3", "12:00"]),
        (1.3, 400, ["Day 1", "Day 29", "Day 57", "Day 85"]),
    ],
)
def test_the_time_axis_has_days_and_clock_times(first, last, labels):
    axes = canvas(9, 2)[1]
    _mark_days_and_hours(axes, first, last)
    assert [label.get_text() for label in axes.get_xticklabels()][:4] == labels
