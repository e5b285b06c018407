from dataclasses import replace
from datetime import timedelta

import pytest

from glucopulse.calibration import Calibration
from glucopulse.calibration.fitting import examples_of
from glucopulse.sdk import GlucoseUnit, InputError, Reference, ReferenceKind, ReferenceLog
from glucopulse.sdk.values.events import Inventory
from tests.calibration.day_one import at


def trace(value, source, minutes=range(0, 120, 5)):
    return [Reference(at(m / 60), value, ReferenceKind.SENSOR, source=source) for m in minutes]


def values(calibration):
    return [stored.reading.glucose_mg_dl for stored in calibration.references()]


@pytest.mark.parametrize(
    ("slip", "message"),
    [({"time": at(3).replace(tzinfo=None)}, "time zone"), ({"glucose_mg_dl": 5.5}, "mmol/L")],
)
def test_a_reading_without_a_zone_or_in_the_other_unit_is_refused(slip, message):
    me, good = Calibration("me"), Reference(at(1), 100, ReferenceKind.BLOOD)
    with pytest.raises(InputError, match=message):
        me.add_references([good, replace(good, **slip)])
    assert values(me) == []


def test_two_sensors_are_kept_but_never_mixed():
    me = Calibration("me")
    assert me.add_references(trace(100, "old") + trace(160, "new", range(60, 240, 5))) == 60
    pairing = me.pairing()
    assert {pairing.at(at(minute / 60)) for minute in range(240)} == {100, 160, None}
    assert {pairing.at(at(minute / 60)) for minute in range(50, 200)} == {160}


def test_a_revised_value_is_taken_unless_it_was_corrected_here():
    me = Calibration("me")
    me.add_references(trace(160, "cgm", [0, 5, 10]))
    me.correct_reference(me.references()[0].id, 90, GlucoseUnit.MG_DL)
    me.exclude_reference(me.references()[1].id)
    assert me.add_references(trace(110, "cgm", [0, 5, 10])) == 0
    assert values(me) == [90, 110, 110]
    assert [stored.excluded for stored in me.references()] == [False, True, False]
    revision = me.store.revision("me")
    me.add_references(trace(110, "cgm", [0, 5, 10]))
    assert me.store.revision("me") == revision


def test_a_deleted_entry_is_withdrawn_until_it_comes_again():
    def log(*readings):
        keys = frozenset(reading.key for reading in readings)
        return ReferenceLog(readings, inventory=Inventory("site", at(0), keys))

    me, typed = Calibration("me"), Reference(at(2), 99, ReferenceKind.BLOOD)
    good, bad = (Reference(at(n), v, typed.kind, source="site") for n, v in enumerate([95, 410]))
    me.add_references([typed, good, bad])
    me.add_references(log(good))
    assert values(me) == [95, 99]
    me.add_references(log(good, bad))
    assert values(me) == [95, 410, 99]


def test_both_sticks_of_one_minute_are_kept_and_the_repeat_pairs():
    me = Calibration("me")
    me.add_references(Reference(at(0), value, ReferenceKind.BLOOD) for value in (250, 104))
    assert (values(me), me.pairing().at(at(0))) == ([250, 104], 104)


def test_a_record_whose_time_is_worked_out_anew_stays_one_and_stays_excluded():
    me = Calibration("me")
    record = Reference(at(0), 250, ReferenceKind.BLOOD, source="meter", record="7")
    me.add_references([record])
    me.exclude_reference(me.references()[0].id)
    assert me.add_references([replace(record, time=at(1))]) == 0
    assert [(s.reading.time, s.excluded) for s in me.references()] == [(at(0), True)]


def test_meals_recorded_afterwards_reach_the_examples(calibration):
    for start in (at(5), at(1), at(1), at(3)):
        calibration.add_meal(start)
    calibration.remove_meal(at(3))
    assert calibration.meals() == [at(1), at(5)]
    assert calibration.meals(after=at(5) - timedelta(minutes=1)) == [at(5)]
    profile, pairs = calibration.profile, calibration.pairs()[:12:5]
    used = examples_of(
        calibration.store, profile.method, profile.channels, pairs, calibration.meals()
    )
    assert [example.meal_time for _, example in used] == [None, at(1), at(5)]
    assert all(example.meter == "M1" and 40 < example.pulse_rate_bpm < 120 for _, example in used)
