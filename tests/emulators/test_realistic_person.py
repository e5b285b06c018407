import csv

import numpy as np
import pytest
from scipy.signal import find_peaks

from glucopulse.emulators.person import DAY_S, VirtualPerson
from glucopulse.emulators.sensors import SENSORS
from glucopulse.emulators.study import FIRST_MORNING, StudyPlan, write_study
from glucopulse.sdk import InputError
from glucopulse.sdk.features import pulse_features

WEEK = np.arange(0, 7 * DAY_S, 300)
QUIET = {"person": "healthy", "scatter": 0, "glucose": 100, "activity": "none"}


def features(person, start_s):
    return pulse_features(SENSORS["meter"].recording(person, start_s, 28, FIRST_MORNING))


def pulse(person, start_s):
    """Rate, reflected wave and depth, read off the samples."""
    seconds = start_s + np.arange(6000) / 100
    beats = find_peaks(person.ecg(seconds), height=0.7, distance=20)[0]
    wave = person.pulse_wave(seconds, 940)
    foot, peak, reflected = (wave[beats[:-1] + delay].mean() for delay in (20, 35, 63))
    return np.array([1 / np.diff(beats).mean(), (reflected - foot) / (peak - foot), peak - foot])


@pytest.mark.parametrize(
    ("seed", "effect", "second", "released"),
    [
        (0, 1, 3000.37, [0.967824717, 1.048943101, -0.021200946, 101.947905739, 102, 101]),
        (7, 0.3, 200000.5, [0.944128259, 0.961030019, 0.100551919, 138.565408479, 144, 132]),
    ],
)
def test_without_options_the_person_is_that_of_release_0_1_0(seed, effect, second, released):
    person, at = VirtualPerson(seed, effect), np.array([second])
    others = (read(at) for read in (person.ecg, person.glucose, person.cgm, person.finger_stick))
    seen = np.concatenate([person.ppg(at, [660, 940])[0], *others])
    np.testing.assert_allclose(seen, released, rtol=0, atol=1e-9)


def test_without_options_a_study_is_that_of_release_0_1_0():
    measurements = StudyPlan(days=1, per_day=3, seed=4).measurements()
    assert [(r.values.sum(), e.glucose_mg_dl, f"{e.meal_time:%X}") for r, e in measurements] == [
        (1186061687, 108, "18:16:25"),
        (1189685222, 126, "12:03:26"),
        (1165416562, 100, "17:26:40"),
    ]


def test_the_signal_is_the_same_however_it_is_cut_and_beats_on_as_the_day_turns():
    seconds = 20 * 3600 - 10 + np.arange(2000) / 100
    whole = VirtualPerson(3, person="type1").ppg(seconds, [660, 940])
    parts = [VirtualPerson(3, person="type1").ppg(s, [660, 940]) for s in np.split(seconds, [700])]
    np.testing.assert_allclose(np.concatenate(parts), whole, atol=1e-9)
    beats = find_peaks(VirtualPerson(3, person="type1").ecg(seconds), height=0.7, distance=20)[0]
    assert np.abs(np.diff(np.log(np.diff(beats)))).max() < 0.2


@pytest.mark.parametrize(
    ("cause", "directions"),
    [
        ({"meals": [0]}, [1, -1, 1]),
        ({"activity": "45m+10m"}, [1, -1, 1]),
        ({"glucose": 55}, [1, -1, -1]),
    ],
)
@pytest.mark.parametrize(("index", "acting"), list(enumerate(["rate", "shape", "perfusion"])))
def test_each_confounder_acts_with_no_glucose_effect(cause, directions, index, acting):
    rest = pulse(VirtualPerson(1, 0, **QUIET), 3000)
    moved = pulse(VirtualPerson(1, 0, confounders=acting, **QUIET | cause), 3000) / rest - 1
    assert moved[index] * directions[index] > 0.05
    assert acting == "rate" or abs(moved[0]) < 0.001


def test_with_no_effect_glucose_above_70_leaves_no_trace():
    low, high = (VirtualPerson(2, 0, person="type2", glucose=g, meals="0") for g in (75, 350))
    np.testing.assert_array_equal(low.ppg(WEEK[:99], [940]), high.ppg(WEEK[:99], [940]))


def test_placements_scatter_about_as_real_ones_and_days_by_the_daily_shift():
    def spread(apart_s, **options):
        people = (VirtualPerson(seed, 0, **QUIET | options) for seed in range(12))
        pairs = [[features(p, s)["r/660nm/940nm"] for s in (0, apart_s)] for p in people]
        return np.diff(np.log(pairs)).std()

    assert 0.06 < spread(28, scatter=1) < 0.15
    assert 0.1 < spread(DAY_S, daily_shift=0.1) < 0.3


@pytest.mark.parametrize(
    ("kind", "below_70", "above_180"),
    [
        ("healthy", (0.004, 0.054), (0, 0.015)),
        ("prediabetic", (0.003, 0.018), (0.01, 0.079)),
        ("type2", (0.001, 0.031), (0.04, 0.344)),
        ("type1", (0.032, 0.11), (0.156, 0.418)),
    ],
)
def test_time_in_ranges_lies_between_those_of_the_real_data_sets(kind, below_70, above_180):
    glucose = np.array([VirtualPerson(seed, person=kind).glucose(WEEK) for seed in range(30)])
    assert below_70[0] <= np.mean(glucose < 70) <= below_70[1]
    assert above_180[0] <= np.mean(glucose > 180) <= above_180[1]


def test_references_have_the_error_and_bias_that_are_set():
    errors = {"cgm_error": 0.1, "cgm_bias": -0.2, "stick_error": 0.07, "stick_bias": "0.1"}
    person = VirtualPerson(glucose=200, **errors)
    for read, mean, error in ((person.cgm, 160, 0.1), (person.finger_stick, 220, 0.07)):
        assert read(WEEK).mean() == pytest.approx(mean, rel=0.03)
        assert read(WEEK).std() == pytest.approx(mean * error, rel=0.2)


@pytest.mark.parametrize("glucose", ["100@0,200@1h,50@120m", {0: 100, 7200: 50, 3600: 200}])
def test_scripted_glucose_runs_straight_between_its_points(glucose):
    person = VirtualPerson(glucose=glucose, meals="10m,-1h", activity="2h+5m")
    assert person.glucose(np.array([-9, 1800, 7200, 9e5])).tolist() == [100, 150, 50, 50]
    assert person.meal_times(-DAY_S, 5 * DAY_S) == [-3600, 600]
    assert person.activity_times(0, DAY_S) == [(7200, 7500)]
    assert (person.last_meal(599), person.last_meal(2 * DAY_S)) == (-3600, None)


def test_everyone_in_a_study_follows_a_script_that_can_be_read_only_once():
    plan = StudyPlan(people=2, glucose=np.float32(90), meals=iter([600]))
    assert [person.meal_times(0, DAY_S) for person in plan.persons()] == [[600], [600]]


def test_the_person_tells_their_routine():
    person = VirtualPerson(5, person="type2")
    assert len(person.meal_times(0, 3 * DAY_S)) == 9
    assert len(person.activity_times(0, 3 * DAY_S)) == 6


def test_a_cgm_file_is_replayed_from_its_first_reading(tmp_path):
    file = tmp_path / "cgm.csv"
    file.write_text("time,glucose_mg_dl\n2026-03-01 08:00,90\n2026-03-01 08:10,110\n")
    person = VirtualPerson(glucose=str(file), meals="2026-03-01T08:05")
    assert person.glucose(np.array([0, 300, 600])).tolist() == [90, 100, 110]
    assert person.meal_times(0, DAY_S) == [300]


def test_emulators_with_the_same_options_agree(emulate, emulated_clock):
    options = {"person": "type1", "glucose": "120@0,55@1h", "cgm_error": 0, "cgm_bias": 0}
    feeds = [emulate(kind, **options).device for kind in ("nightscout", "dexcom")]
    emulated_clock.skip(2 * 3600)
    assert [feed.references().readings[-1].glucose_mg_dl for feed in feeds] == [55, 55]


@pytest.mark.parametrize(
    "option",
    [
        {"person": "type3"},
        {"confounders": "rate,mood"},
        {"scatter": -1},
        {"cgm_bias": "15"},
        {"glucose": "5.5"},
        {"glucose": "100@0,120@0"},
        {"glucose": "100@noon"},
        {"glucose": [(0, float("nan"))]},
        {"meals": "12:30"},
        {"activity": "2h"},
    ],
)
def test_a_bad_option_is_named_and_no_study_is_begun(option, tmp_path):
    with pytest.raises(InputError, match=next(iter(option))):
        write_study(tmp_path / "study", **option)
    assert not (tmp_path / "study").exists()


def test_a_study_can_give_the_second_meter_to_the_higher_glucose(tmp_path):
    plan = {"person": "healthy,type2", "people": 4, "days": 1, "per_day": 4, "seconds": 1}
    study = write_study(tmp_path, meters=2, sites=1, assign="by-glucose", **plan)
    rows = list(csv.DictReader(study.read_text(encoding="utf-8-sig").splitlines()))
    first, second = (
        np.mean([float(row["glucose_mg_dl"]) for row in rows if row["meter"] == meter])
        for meter in ("meter-1", "meter-2")
    )
    assert second > first + 15
    assert all(row["site"] == "finger" and row["meal_time"] < row["time"] for row in rows)
    plain, deeper = (list(StudyPlan(meters=n, **plan).measurements())[4][0] for n in (0, 2))
    depths = deeper.values.std(axis=0) / plain.values.std(axis=0)
    np.testing.assert_allclose(depths, [1, 1, 1, 1.1], atol=0.002)
