"""Daily use, and every case in which the number must go."""

import pytest

from glucopulse.calibration import Calibration
from glucopulse.emulators.person import VirtualPerson
from glucopulse.sdk.methods import Example
from tests.calibration.day_one import at, measured, true_glucose


def numbers(state):
    estimates = [entry["estimate"] for entry in state["daily"]["history"]]
    return [e["digits"] for e in [state["daily"]["current"], *estimates] if e and e["digits"]]


def test_the_meters_button_gives_a_value_that_grows_old(daily, host, in_background):
    async def press():
        host.meter.press_button()

    def pressed_and_shown(state):
        if not (state["activity"] or state["daily"]["history"]):
            in_background(press()).result()
        return state["daily"]["on_meter"]

    shown = daily.until(pressed_and_shown)["daily"]
    assert host.meter.display.text.startswith(f"{shown['current']['digits']} mg/dL")
    assert "cannot show lows" in shown["limits"][-1]
    assert shown["days_left"] == pytest.approx(6.3, abs=0.1)
    daily.until(lambda state: not state["activity"])
    host.clock.skip(600)
    assert daily.state["daily"]["current"] is None


def test_it_measures_by_itself_when_asked_to(daily, host):
    daily.post("preferences", continuous=True)
    daily.until(lambda state: state["daily"]["on_meter"])
    host.clock.skip(300)
    daily.until(lambda state: len(state["daily"]["history"]) == 2)


def test_a_spot_check_that_agrees_is_reported(daily):
    value = daily.run("measure")["daily"]["current"]["digits"]
    (check,) = daily.run("spot-check", text=value)["daily"]["checks"]
    assert check["agreed"]


def test_a_dangerous_spot_check_takes_the_number_from_page_and_meter(daily, host):
    state = daily.run("spot-check", text="45")
    assert (state["daily"]["current"]["status"], numbers(state)) == ("needs-check", [])
    assert state["daily"]["paused"]
    assert host.meter.display.text == "No value: needs-check. May be low: test now"

    daily.post("finger-stick", text="130", measurement=state["daily"]["history"][0]["id"])
    assert daily.run("measure")["daily"]["current"]["status"] == "ok"
    daily.post("finger-stick", text="45", measurement=state["daily"]["history"][0]["id"])
    daily.until(lambda state: host.meter.display.glucose_mg_dl is None)


def test_an_expired_profile_gives_no_number(daily, host):
    host.clock.skip(7 * 86400)
    state = daily.run("measure")
    assert (state["daily"]["current"]["status"], state["daily"]["days_left"]) == ("expired", 0)
    assert numbers(state) == []


def test_another_meter_takes_the_number_away(daily, host):
    assert numbers(daily.run("measure"))
    state = daily.run("sensor", address="emu://meter?serial=M2")
    assert state["daily"]["current"]["status"] == "wrong-meter"
    assert state["daily"]["current"]["digits"] is None
    daily.run("measure")
    assert host.meter.display.text == "No value: wrong-meter"


def test_the_next_person_does_not_find_a_value_on_the_meter(daily, host, monkeypatch):
    daily.run("measure")
    meter, messages = host.meter, []
    monkeypatch.setattr(meter, "show", lambda message, label: messages.append(message))
    daily.post("leave")
    assert messages[-1] is None


def test_calibrating_again_starts_from_zero_and_keeps_the_profile(daily):
    daily.post("recalibrate")
    daily.post("step", step="day")
    state = daily.state
    assert (state["day"]["taken"], state["calibrating"], state["has_profile"]) == (0, True, True)


def test_correcting_a_stick_takes_back_the_values_that_it_had_moved(daily, host):
    first = daily.run("spot-check", text="143")["daily"]["history"][0]  # The meter read 93.
    host.clock.skip(900)
    assert int(daily.run("measure")["daily"]["current"]["digits"]) > 1.3 * true_glucose(30.25)
    daily.post("finger-stick", text="144", measurement=first["id"])
    assert len(numbers(daily.state)) == 3

    daily.post("finger-stick", text="93", measurement=first["id"])
    state = daily.until(lambda state: host.meter.display.glucose_mg_dl is None)
    assert numbers(state) == [first["estimate"]["digits"]]
    assert "Measure again" in state["daily"]["current"]["reasons"][0]
    value = daily.run("measure")["daily"]["current"]["glucose_mg_dl"]
    assert value == pytest.approx(true_glucose(30.25), rel=0.1)


def test_a_stick_can_be_corrected_after_a_new_calibration_has_begun(daily):
    number = daily.run("spot-check", text="300")["daily"]["history"][0]["id"]
    daily.post("recalibrate")
    daily.post("step", step="daily")
    daily.post("finger-stick", text="93", measurement=number)
    assert daily.state["standing"] == "verified"
    me = Calibration("me")
    kept = me.references(since=me.store.runs("me")[0], after=at(29))
    assert [stored.reading.glucose_mg_dl for stored in kept] == [93]

    daily.post("step", step="day")
    number = daily.run("measure")["day"]["entries"][0]["id"]
    daily.post("finger-stick", text="95", measurement=number)
    assert [pair.glucose_mg_dl for pair in me.pairs()] == [95]


@pytest.mark.parametrize("claimed", [False, True])
def test_a_stick_beside_a_doubted_pulse_moves_nothing_until_it_is_claimed(daily, host, claimed):
    other = Calibration("Bo")
    for hours in range(0, 12, 2):
        about = Example({}, glucose_mg_dl=90 + 5 * hours)
        other.add_measurement(measured(hours, VirtualPerson(7)), about)
    other.fit()
    own = daily.state["sensor"]["address"]
    daily.run("sensor", address=f"{own}&seed=7&glucose=110")
    doubt = daily.run("spot-check", text="155")["sensor"]["doubt"]
    if claimed:
        daily.post("whose", measurement=doubt["measurement"], own=True)
        assert daily.state["daily"]["offset_mg_dl"] > 30
        return
    host.clock.skip(900)
    wizard = host.start()
    wizard.run("sensor", address=own)
    shown = wizard.run("measure")["daily"]
    assert shown["current"]["glucose_mg_dl"] == pytest.approx(true_glucose(30.25), rel=0.1)
    assert shown["offset_mg_dl"] is None
