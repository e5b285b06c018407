"""The charts and the printable report, in Chromium."""

from datetime import timedelta

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from glucopulse.calibration import Calibration
from glucopulse.sdk import Reference, ReferenceKind


def test_charts_and_report_show_a_low_and_join_nothing_across_a_gap(page, daily, host):
    daily.run("measure")
    me, now = Calibration("me"), host.clock.now()
    minutes = [*range(600, 500, -5), *range(300, 195, -5)]
    me.add_references(
        Reference(now - timedelta(minutes=ago), 54 if ago <= 210 else 108, ReferenceKind.SENSOR)
        for ago in minutes
    )
    me.add_meal(now - timedelta(hours=2))
    daily.post("preferences", unit="mmol/L")
    assert daily.http.get("timeline?days=91").status_code == 400

    def drawn(chart, kind):
        paths = page.locator(f"#{chart} .plot .{kind}").all()
        return "".join(path.get_attribute("d") for path in paths)

    def is_accessible():
        assert [found["id"] for found in Axe().run(page).response["violations"]] == []

    page.goto(daily.address)
    expect(page.get_by_text("Latest CGM: 3.0 mmol/L (low)")).to_be_visible()
    counts = {"cgm": 2, "estimates": 1, "intervals": 1, "meals": 1, "lows": 3}
    assert {kind: drawn("last-day", kind).count("M") for kind in counts} == counts

    page.get_by_role("button", name="Charts and report").click()
    page.get_by_role("radio", name="14 days").check()
    expect(page.get_by_role("img", name="the last 14 days")).to_have_count(1)  # One week is empty.
    expect(page.get_by_role("dialog").get_by_role("listitem")).to_contain_text("3.0 mmol/L, 10 min")
    assert drawn("charts", "sticks").count("M") == 29
    is_accessible()

    page.get_by_role("button", name="Printable report").click()
    expect(page.get_by_role("row", name="Low 3.0 to 3.8 7%")).to_be_visible()
    expect(page.get_by_text("too little to stand for usual glucose")).to_be_visible()
    expect(page.locator(".status")).to_have_css("color", "rgb(11, 107, 107)")
    is_accessible()
    with page.expect_download() as saved:
        page.get_by_role("button", name="Save").click()
    assert "Time in range" in saved.value.path().read_text("utf-8")
    daily.post("spot-check", text="3.1")
    expect(page.get_by_role("alert")).to_contain_text("May be low")
