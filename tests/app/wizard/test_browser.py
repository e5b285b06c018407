"""The page, in Chromium."""

import re
from dataclasses import replace

from bleak import BleakScanner
from playwright.sync_api import expect

from glucopulse.app.wizard.demo import DemoEnvironment
from glucopulse.calibration import Calibration, Estimator
from glucopulse.drivers import ble_scan
from glucopulse.sdk import Address, Estimate, EstimateStatus, Reference, ReferenceKind
from tests.app.wizard.client import launched
from tests.app.wizard.pages import accessible, arrives, meter, press, reading, sees


def play_the_day(page):
    press(page, "Play the rest of the day")
    sees(page, "The day is complete")
    press(page, "See the verdict")
    expect(page.get_by_role("img", name="against the reference")).to_be_visible()
    sees(page, "Emulated demo")
    accessible(page)


def test_from_the_first_page_to_a_value_on_the_page_and_the_meter(page):
    def step(title, *buttons):
        arrives(page, title)
        accessible(page)
        for button in buttons:
            press(page, button)

    with launched("--demo") as (process, address):
        page.goto(address)
        sees(page, "not a medical device")
        assert "token" not in page.url
        step("Welcome to glucopulse", "I understand, continue")
        step("Who is measuring?", "Continue")
        step("Connect your sensor", "Connect", "Continue")
        step("Choose your reference", "Test connection", "Continue")
        sees(page, "That is a good signal")
        expect(page.get_by_role("img", name="Live pulse")).to_have_count(4)
        step("Place your finger", "Continue")
        step("Your calibration day", "Skip to next measurement")
        expect(page).to_have_title(re.compile("Time to measure"))
        page.reload()
        play_the_day(page)
        arrives(page, "Verified")
        press(page, "Go to the daily display")
        step("Daily display", "Measure now")
        expect(reading(page)).to_contain_text("shown on the meter")
        value = re.match(r"\d+ mg/dL", reading(page).inner_text())[0]
        expect(meter(page)).to_contain_text(value)
        expect(reading(page)).to_contain_text("90% interval")
        sees(page, "cannot show lows")

        press(page, "Skip to a low")
        expect(meter(page)).to_contain_text("May be low: test now")
        assert "unfamiliar-input" not in meter(page).inner_text()
        accessible(page)
        process.kill()
        step("The wizard is not running")
        assert "mg/dL" not in page.locator("body").inner_text()


def test_without_hardware_the_demo_is_offered_and_a_sensor_that_feels_meals_is_found_out(
    page, host, monkeypatch
):
    def no_service(backend):
        if backend is None:
            raise FileNotFoundError
        return BleakScanner(backend=backend)

    monkeypatch.setattr(ble_scan, "BleakScanner", no_service)
    wizard = host.start()
    wizard.post("person", name="Pat")
    page.goto(wizard.address)
    sees(page, "Bluetooth service is not running")
    assert not re.search("sudo|D-Bus|`", page.locator("main").inner_text())
    page.get_by_text("Technical detail").click()
    expect(page.locator("code")).to_have_text("sudo systemctl start bluetooth")
    accessible(page)
    press(page, "Try the demo")
    sees(page, "type 2 diabetes whose pulse is assumed to show glucose")
    press(page, "Other demos")
    page.get_by_label("only feels meals").check()
    accessible(page)
    press(page, "Open")
    sees(page, "shows no glucose")

    wizard.set_up("Demo")
    play_the_day(page)
    arrives(page, "Unverified")
    sees(page, "What to do next")
    press(page, "Go to the daily display")
    arrives(page, "Daily display")
    press(page, "Skip to next measurement")
    expect(meter(page)).to_contain_text("Not verified")
    expect(reading(page)).to_contain_text("No value")
    assert "mg/dL" not in reading(page).inner_text()
    press(page, "Leave the demo")
    expect(page.get_by_role("button", name="Menu for Pat")).to_be_visible()
    assert (wizard.state["people"], wizard.state["emulated"]) == (["Pat"], False)


def test_a_value_blanks_itself_while_the_server_says_nothing(page, daily):
    daily.run("measure")
    state = daily.state
    page.clock.install()
    page.route_web_socket("**/api/live", lambda silent: None)
    page.goto(daily.address)
    expect(reading(page)).to_contain_text(f"{state['daily']['current']['digits']} mg/dL")
    page.clock.fast_forward("10:00")
    expect(reading(page)).to_contain_text("too old to show")
    assert "mg/dL" not in reading(page).inner_text()


def test_a_class_is_shown_as_its_range(page, daily, monkeypatch):
    def as_class(self, blank, predictions):
        return replace(blank, label="raised", low_mg_dl=126.0, high_mg_dl=180.0)

    monkeypatch.setattr(Estimator, "_result", as_class)
    daily.run("measure")
    page.goto(daily.address)
    expect(reading(page)).to_contain_text("126 to 180 mg/dL")
    expect(reading(page)).to_contain_text("a class, not a value")


def test_without_the_link_the_page_only_says_where_to_find_it(page, host):
    wizard = host.start().set_up()
    page.goto(wizard.origin)
    sees(page, "Open the link from the terminal")
    page.goto(wizard.address)
    sees(page, "Your calibration day")
    assert "token" not in page.url


def test_setting_up_by_keyboard_with_a_name_that_looks_like_markup(page, host):
    name = "<img src=x onerror=alert(1)>"
    page.goto(host.start().address)
    sees(page, "Welcome")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.get_by_label("Name")).to_be_focused()
    page.keyboard.type(name)
    page.keyboard.press("Enter")
    sees(page, "no Bluetooth LE adapter")
    sees(page, name)
    page.get_by_text("Enter an address instead").press("Enter")
    page.get_by_label("Address").fill("emu://meter")
    page.keyboard.press("Enter")
    sees(page, "Connected to")
    expect(page.get_by_text("Emulated", exact=True)).to_be_visible()


def test_a_wrong_password_and_doubtful_finger_sticks_are_explained(page, host):
    wizard = host.start(DemoEnvironment(seed=0, effect=1)).set_up(step="reference")
    page.goto(wizard.address)
    page.get_by_label("CGM account").check()
    page.get_by_label("Password").fill("wrong")
    press(page, "Test connection")
    expect(page.get_by_role("alert")).to_contain_text("wearer")

    wizard.post("step", step="day")
    press(page, "Measure now")
    expect(page.get_by_label("Finger-stick value")).to_be_focused()
    page.get_by_label("Finger-stick value").fill("5.6")
    press(page, "Save value")
    press(page, "Yes, it is mmol/L")
    expect(page.get_by_role("button", name="Measure now")).to_be_focused()
    press(page, "Measurements")
    expect(page.get_by_role("cell", name="101")).to_be_visible()
    press(page, "Correct")
    page.get_by_label("Finger-stick value").fill("33")
    press(page, "Save value")
    press(page, "Yes, that is what my meter shows")
    expect(page.get_by_role("cell", name="33")).to_be_visible()
    expect(page.get_by_role("dialog")).to_contain_text("33 mg/dL is low glucose")


def test_an_upload_asks_what_it_cannot_know_and_data_can_be_taken_and_deleted(page, host, tmp_path):
    export = tmp_path / "cgm.csv"
    export.write_text("logged,sugar mg/dL\n03-04-2021 11:15 PM,104\n03-04-2021 11:20 PM,108\n")
    wizard = host.start().set_up()
    page.goto(wizard.address)
    press(page, "Menu for Ada")
    press(page, "Upload an export")
    page.get_by_label("Export file").set_input_files(export)
    press(page, "Upload")
    expect(page.get_by_role("alert")).to_contain_text("below")
    page.get_by_label("Time column").fill("logged")
    page.get_by_label("Glucose column").fill("2")
    accessible(page)
    press(page, "Upload")
    page.get_by_label("Date order").select_option("dmy")
    press(page, "Upload")
    page.get_by_label("Time zone").select_option("Asia/Tokyo")
    press(page, "Upload")
    page.get_by_label("The values are").select_option("blood")
    press(page, "Upload")
    sees(page, "2 readings")
    first = host.household.session.calibration.references()[0].reading
    assert (first.time.isoformat(), first.kind) == ("2021-04-03T23:15:00+09:00", "blood")

    press(page, "Close")
    press(page, "Menu for Ada")
    with page.expect_download() as download:
        press(page, "Export my data")
    assert download.value.path().read_bytes().startswith(b"PK")
    press(page, "Delete my data")
    press(page, "Delete everything")
    sees(page, "Welcome")
    assert wizard.state["people"] == []


def test_a_low_reference_warns_on_page_and_meter_with_no_measurement(page, daily, host):
    page.goto(daily.address)
    sees(page, "Nothing has been measured yet")
    low = Reference(host.clock.now(), 53.0, ReferenceKind.SENSOR)
    host.household.session.calibration.add_references([low])
    expect(page.get_by_role("alert")).to_contain_text("May be low: test now")
    expect(page.get_by_role("alert")).to_contain_text("not an alarm")
    expect(page).to_have_title(re.compile("May be low"))
    daily.until(lambda state: "May be low" in host.meter.display.text)


def test_a_value_with_a_warning_has_no_trend(page, daily, host, monkeypatch):
    def near_low(self, *arguments, **options):
        now = host.clock.now()
        return Estimate(EstimateStatus.OK, now, 71, 62, 81, trend_mg_dl_min=0, may_be_low=True)

    monkeypatch.setattr(Calibration, "showing", near_low)
    page.goto(daily.address)
    expect(reading(page)).to_contain_text("71 mg/dL")
    expect(page.get_by_role("alert")).to_be_in_viewport(ratio=1)
    assert "Steady" not in reading(page).inner_text()


def test_a_mistyped_stick_is_queried_and_a_meal_is_recorded(page, daily, host):
    calibration = host.household.session.calibration
    value, before = daily.run("measure")["daily"]["current"]["digits"], calibration.references()
    page.goto(daily.address)
    press(page, "Spot check")
    page.get_by_label("Finger-stick value").fill(str(int(value) + 300))
    press(page, "Save and measure")
    sees(page, "Correct it above, or keep it")
    assert len(calibration.references()) == len(before)
    press(page, "Yes, that is what my meter shows")
    sees(page, "May be very high: test now")
    expect(page.get_by_role("dialog")).to_have_count(0)
    assert calibration.references()[-1].reading.glucose_mg_dl == int(value) + 300

    press(page, "Meals")
    press(page, "I am eating now")
    expect(page.get_by_role("dialog")).to_have_count(0)
    press(page, "Meals")
    press(page, "Remove")
    sees(page, "No meal has been recorded")


def test_a_meters_passkey_is_asked_for(page, host):
    page.goto(host.start().set_up(step="reference").address)
    page.get_by_label("Bluetooth meter").check()
    page.get_by_text("Enter an address instead").click()
    page.get_by_label("Address").fill("emu://glucometer?pairing=passkey")
    press(page, "Test connection")
    page.get_by_label("Passkey").fill("1234")
    press(page, "Pair")
    sees(page, "has six digits")
    page.get_by_label("Passkey").fill("123 456")
    press(page, "Pair")
    sees(page, "Connected")


def test_each_kind_of_sensor_makes_its_address(page, host):
    def asked_for(kind, **fields):
        page.get_by_label(kind).check()
        for label, value in fields.items():
            page.get_by_label(label).fill(value)
        with page.expect_request("**/api/sensor") as sent:
            press(page, "Connect")
        return Address.parse(sent.value.post_data_json["address"])

    page.route("**/api/sensor", lambda route: route.fulfill(json={}))
    page.goto(host.start().set_up(step="sensor").address)
    press(page, "Use another sensor")
    board = asked_for("USB board", Port="COM3", Samples="100", Channel="660nm, 880nm")
    options = {"baud": "115200", "rate": "100", "channels": "660nm,880nm"}
    assert board == Address("serial", "COM3", options)
    press(page, "Use another sensor")
    page.get_by_label("The board runs").select_option("meter+serial")
    assert asked_for("USB board", Port="COM3") == Address("meter+serial", "COM3")
    press(page, "Use another sensor")
    page.get_by_label("The board runs").select_option("ips")
    assert asked_for("USB board", Port="COM3") == Address("ips", "COM3", {"model": "hkg-07c-plus"})
    press(page, "Use another sensor")
    assert asked_for("Polar", ID="A1B2C3D4") == Address("polar", "A1B2C3D4")
    press(page, "Use another sensor")
    assert asked_for("LSL stream", name="PPG? 50%") == Address("lsl", "PPG? 50%")
    press(page, "Use another sensor")
    assert asked_for("BIOPAC", AcqKnowledge="lab-pc") == Address("biopac", "lab-pc")
