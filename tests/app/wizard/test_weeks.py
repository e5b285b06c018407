"""Weeks of use in Chromium: renewing, coming back, sharing the computer, and collecting."""

import csv
import io
import re
import zipfile

import pytest
from playwright.sync_api import expect

from glucopulse.calibration import Calibration
from glucopulse.emulators.person import VirtualPerson
from glucopulse.sdk.methods import Example
from tests.app.wizard.pages import accessible, arrives, press, reading, sees
from tests.calibration.day_one import measured, true_glucose


def skip_to(host, page, day, hours):
    """Hours count from the morning, and day 0 was the calibration day."""
    host.clock.skip(3600 * (24 * day + hours) - host.clock.elapsed())
    page.reload()


def spot_check(host, page, wizard, times=1.0):
    done = len(host.household.session.calibration.history())
    press(page, "Spot check")
    value = times * true_glucose(host.clock.elapsed() / 3600)
    page.get_by_label("Finger-stick value").fill(f"{value:.0f}")
    press(page, "Save and measure")
    if times != 1:
        press(page, "Yes, that is what my meter shows")
    history = host.household.session.calibration.history
    wizard.until(lambda state: len(history()) > done and not state["activity"])


def renew(host, page, wizard, day):
    for done, hours in enumerate([0.6, 1.8, 3.5, 5.3, 6.5]):
        sees(page, f"{done} of 5")
        host.clock.skip(3600 * (24 * day + hours) - host.clock.elapsed())
        spot_check(host, page, wizard)
    sees(page, "Ready to renew")
    accessible(page)
    press(page, "Renew now")
    arrives(page, "Verified")
    press(page, "Go to the daily display")
    sees(page, "7 days left")


def test_three_weeks_with_two_renewals_a_restart_a_low_and_a_mistyped_stick(page, daily, host):
    page.goto(daily.address)
    page.get_by_role("button", name="Measure now").press("Enter")
    expect(reading(page)).to_contain_text("shown on the meter")
    expect(page.get_by_role("button", name="Measure now")).to_be_focused()
    assert "expires" not in page.locator("main").inner_text()

    skip_to(host, page, 3, 2)
    spot_check(host, page, daily, times=2.5)
    sees(page, "Paused for a second reference")
    daily.post("step", step="verdict")
    arrives(page, "Paused")
    press(page, "Go to the daily display")
    press(page, "History")
    press(page, "Correct")
    page.get_by_label("Finger-stick value").fill(f"{true_glucose(74):.0f}")
    press(page, "Save value")
    sees(page, "Newest first")
    accessible(page)
    press(page, "Close")
    sees(page, "agreed with the estimate")
    assert not re.search("far from|disagreed|aused", page.locator("main").inner_text())

    skip_to(host, page, 7, 0)
    sees(page, "Your calibration expires on")
    press(page, "Renew it")
    press(page, "Sound reminders")
    with page.expect_download() as download:
        press(page, "Add to calendar")
    assert download.value.path().read_text().count("BEGIN:VALARM") == 5
    accessible(page)
    renew(host, page, daily, 7)

    bookmark, closed, page = page.url, page, page.context.new_page()
    closed.close()
    host.stop()
    host.clock.skip(3 * 86400)
    wizard = host.start()
    page.goto(bookmark)
    sees(page, "4 days left")
    wizard.until(lambda state: state["sensor"].get("connected"))
    host.meter.person.script(glucose=52)
    press(page, "Measure now")
    expect(page.get_by_role("alert")).to_contain_text("May be low: test now")
    assert "mg/dL" not in reading(page).inner_text()
    wizard.until(lambda state: "May be low: test now" in host.meter.display.lines)
    host.meter.person.script()

    skip_to(host, page, 15, 0)
    expect(reading(page)).to_contain_text("expired")
    press(page, "Menu for me")
    accessible(page)
    press(page, "Verdict")
    arrives(page, "Expired")
    assert "Verified" not in page.locator("main").inner_text()
    accessible(page)
    press(page, "Renew")
    sees(page, "Mute reminders")
    renew(host, page, wizard, 15)

    skip_to(host, page, 21, 2)
    press(page, "Measure now")
    expect(reading(page)).to_contain_text("shown on the meter")
    value = int(re.match(r"\d+", reading(page).inner_text())[0])
    assert value == pytest.approx(true_glucose(21 * 24 + 2), rel=0.2)
    assert len(host.household.session.calibration.store.runs("me")) == 1


def test_a_stick_beside_an_unusable_signal_can_be_corrected(page, daily):
    daily.run("sensor", address="emu://meter?serial=M1&firmware=1.0&faults=finger-off@0")
    assert daily.run("spot-check", text="39")["daily"]["history"][0]["problem"]
    page.goto(daily.address)
    press(page, "History")
    press(page, "Correct")
    page.get_by_label("Finger-stick value").fill("93")
    press(page, "Save value")
    sees(page, "Newest first")
    assert daily.state["daily"]["timeline"]["lows"] == []


def test_a_household_sees_whose_profile_it_is_and_is_asked_about_a_strange_pulse(page, daily, host):
    page.set_viewport_size({"width": 320, "height": 640})
    page.goto(daily.address)
    expect(page.locator("header").get_by_text("me", exact=True)).to_be_in_viewport(ratio=1)
    other = Calibration("Bo")
    for hours in range(0, 12, 2):
        other.add_measurement(
            measured(hours, VirtualPerson(7)), Example({}, glucose_mg_dl=90 + 5 * hours)
        )
    other.fit()
    assert daily.run("measure")["sensor"]["doubt"] is None
    daily.run("sensor", address="emu://meter?serial=M1&firmware=1.0&seed=7&glucose=110")
    press(page, "Measure now")
    sees(page, "Was it me's finger?")
    assert host.meter.display.glucose_mg_dl is None
    assert "mg/dL" not in reading(page).inner_text()
    accessible(page)
    page.get_by_role("button", name="No, someone else's").click()
    arrives(page, "Who is measuring?")
    page.get_by_label("Name").fill(" ME")
    press(page, "Continue")
    sees(page, "me has a profile already")
    press(page, "me")
    arrives(page, "Daily display")

    press(page, "Measure now")
    press(page, "Yes")
    expect(reading(page)).to_contain_text("shown on the meter")
    assert daily.run("measure")["sensor"]["doubt"] is None
    state = daily.state
    assert state["people"] == ["Bo", "me"]
    assert [entry["excluded"] for entry in state["daily"]["history"]] == [False, True, False, False]


def test_a_tab_that_lags_behind_a_change_of_person_does_nothing_in_their_name(page, daily):
    report = page.context.new_page()
    page.route_web_socket("**/live", lambda socket: None)  # As in a tab that was put to sleep.
    page.goto(daily.address)
    report.goto(daily.address)
    arrives(report, "Daily display")
    report.goto(f"{daily.origin}/report.html")
    arrives(report, "me")
    press(page, "Spot check")
    page.get_by_label("Finger-stick value").fill("55")
    daily.post("person", name="Zoë")
    press(page, "Save and measure")
    sees(page, "The profile of Zoë is open now")
    assert Calibration("Zoë").references() == []
    arrives(report, "Zoë")
    sees(report, "Not calibrated")


def test_a_browser_in_another_time_zone_is_told_so(page, daily):
    page.goto(daily.address)
    arrives(page, "Daily display")
    assert "time zones" not in page.locator("main").inner_text()
    devtools = page.context.new_cdp_session(page)
    devtools.send("Emulation.setTimezoneOverride", {"timezoneId": "Pacific/Marquesas"})
    sees(page, "different time zones")


@pytest.mark.parametrize("page", ["de-DE"], indirect=True)
def test_numbers_follow_the_browser_and_a_hint_can_be_followed(page, daily):
    daily.post("preferences", unit="mmol/L")
    digits = daily.run("measure")["daily"]["current"]["digits"]
    page.goto(daily.address)
    expect(reading(page)).to_contain_text(f"{digits.replace('.', ',')} mmol/L")
    sees(page, "nothing below 3,9")
    assert not re.search(r"\d\.\d", page.locator("main").inner_text())
    press(page, "Spot check")
    page.get_by_label("Finger-stick value").fill("five")
    press(page, "Save and measure")
    example = re.search(r"such as (\S+), LO", page.get_by_role("alert").inner_text())[1]
    assert example == "5,8"
    accessible(page)
    daily.post("spot-check", text=example, ask_first=True)


def test_a_drivers_notice_is_shown_until_dismissed(page, host):
    wizard = host.start().set_up(sensor="emu://meter?faults=restart@20")
    wizard.run("measure")
    page.goto(wizard.address)
    sees(page, "The meter restarted")
    press(page, "Dismiss")
    expect(page.get_by_text("The meter restarted")).to_have_count(0)


def test_collecting_keeps_a_code_and_its_details_and_estimates_nothing(page, host):
    host.start().post("person", name="Ada")
    wizard = host.start(collecting=True)
    page.goto(wizard.address)
    press(page, "I understand, continue")
    assert "Ada" not in page.locator("body").inner_text()
    page.get_by_label("Participant code").fill("Ann Lee")
    page.get_by_label("Site").fill("finger")
    page.get_by_label("Covariate 1").fill("Skin tone")
    page.get_by_label("Value 1").fill("4")
    press(page, "Continue")
    sees(page, "cannot be a name")
    accessible(page)
    page.get_by_label("Participant code").fill("P07")
    press(page, "Continue")
    arrives(page, "Connect your sensor")

    wizard.set_up("P07")
    wizard.run("measure")
    page.get_by_label("Finger-stick value").fill("104")
    press(page, "Save value")
    press(page, "Change details")
    page.get_by_label("Site").fill("ear")
    press(page, "Save")
    expect(page.get_by_role("definition").filter(has_text="ear")).to_be_visible()
    accessible(page)
    host.clock.skip(86400)
    assert wizard.run("measure")["day"]["goal"] == 1 + 18
    with zipfile.ZipFile(io.BytesIO(wizard.http.get("export").content)) as archive:
        rows = list(csv.DictReader(io.StringIO(archive.read("study.csv").decode("utf-8-sig"))))
    assert [(row["subject"], row["site"]) for row in rows] == [("P07", "finger"), ("P07", "ear")]
    assert rows[0]["covariate_skin_tone"] == "4"
    assert wizard.run("fit")["notice"]["problem"]
    assert wizard.refused("step", step="daily")
    assert "in use" in wizard.refused("participant", code="P07", new=True)["message"]
