import csv
import shutil
import zipfile
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucopulse.calibration import Calibration, Store, assemble, export_data
from glucopulse.calibration.assembly.clocks import meal_shift_s, stick_shift_s
from glucopulse.emulators.person import VirtualPerson
from glucopulse.emulators.sensors import SENSORS
from glucopulse.sdk import Channel, ChannelKind, InputError, Recording, Reference, ReferenceKind
from glucopulse.sdk.accuracy.extraction import extract_study
from glucopulse.sdk.files import read_recording, read_study, write_recording
from glucopulse.sdk.methods import Example, get_method
from tests.conftest import ROOT
from tests.sdk.files.resaving import RESAVINGS

MORNING = datetime(2026, 1, 5, 7, tzinfo=UTC)
MINUTES = (0, 50, 170, 245)
TIMES = [MORNING + timedelta(minutes=m) for m in MINUTES]


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def recording(seed, start=None, meter=None):
    values = np.random.default_rng(seed).integers(0, 1000, (50, 1))
    return Recording((Channel("ppg", ChannelKind.PPG),), values, 50, start, meter)


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_bytes(text if isinstance(text, bytes) else text.encode())


def sticks(first, hours=0):
    shifted = (time + timedelta(hours=hours) for time in TIMES)
    rows = [f"{time:%Y-%m-%d %H:%M},{first + n},blood\n" for n, time in enumerate(shifted)]
    return "time,glucose_mg_dl,kind\n" + "".join(rows)


def loose(first, pulses="raw/{0}/{1}.csv", references="raw/{0}/sticks.csv", name="Anna", hours=0):
    """Someone whose glucose is `first`, `first` + 1 and so on, as are their recordings' seeds."""
    for n, time in enumerate(TIMES):
        samples = "".join(f"{v:g}\n" for v in recording(first + n).values[:, 0])
        write(pulses.format(name, f"{time:%Y-%m-%d_%H%M}"), f"ppg\n{samples}")
    if references:
        write(references.format(name), sticks(first, hours))


def export(path, name, first, day=0, count=4, meter=None):
    calibration = Calibration(name, Store(Path(f"{Path(path).name}.sqlite")))
    for n, time in enumerate(time + timedelta(day) for time in TIMES[:count]):
        calibration.add_measurement(recording(first + n, time, meter), Example({"x": np.ones(1)}))
        calibration.add_references([Reference(time, first + n, ReferenceKind.BLOOD)])
    Path(path).parent.mkdir(exist_ok=True)
    export_data(calibration, Path(path))
    return calibration


def build(*sources, **options):
    shutil.rmtree("study", ignore_errors=True)
    return assemble(sources, "study", **{"rate_hz": 50, "tz": "UTC"} | options)


def paired(assembly):
    """Each person's glucose values, having checked that each lies beside its own recording."""
    found = {}
    for row in read_study(assembly.study).rows:
        samples = read_recording(row.recording).values
        assert np.array_equal(samples, recording(int(row.glucose_mg_dl)).values)
        found.setdefault(row.subject, []).append(row.glucose_mg_dl)
    return sorted(found.values())


def said(assembly, kind):
    return [str(fault) for fault in assembly.faults if fault.kind == kind]


def stored(folder="study"):
    files = [file for file in Path(folder).rglob("*") if file.is_file()]
    return " ".join(f"{file} {file.read_text()}" for file in files).lower()


TWO_PEOPLE = [[100, 101, 102, 103], [200, 201, 202, 203]]


@pytest.mark.parametrize(
    ("pulses", "references"),
    [
        ("raw/{0}/{1}.csv", "raw/{0}/Clarity_Export.csv"),
        ("raw/{0}/day 1/left/pulse {1}.csv", "raw/{0}/cgm/x.csv"),
        ("raw/recordings/{0}/{1}.csv", "raw/references/{0}.csv"),
        ("raw/{0}_{1}.csv", "raw/{0}_sticks.csv"),
        ("raw/{0}_{1}_ppg.csv", "raw/references/{0}.csv"),
        ("raw/controls/{0}/{1}.csv", "raw/controls/{0}/sticks.csv"),
    ],
)
def test_each_layout_of_folders_gives_each_person_their_own_references(pulses, references):
    loose(100, pulses, references, "Anna")
    loose(200, pulses, references, "Anna Quist")
    write("raw/consent.pdf", "%PDF")
    assembly = build("raw")
    assert (paired(assembly), assembly.faults) == (TWO_PEOPLE, ())
    assert "anna" not in stored()
    assert paired(build(shutil.make_archive("raw", "zip", ".", "raw"))) == TWO_PEOPLE


def test_folders_can_be_named_one_by_one():
    loose(100, "raw/{0}/left_{1}.csv", name="P07")
    loose(200, name="Bo")
    assembly = build("raw/P07", "raw/Bo")
    assert paired(assembly) == TWO_PEOPLE
    assert assembly.key == {"P01": ("raw/Bo",)}
    assert set(build("raw", recode=True).measurements) == {"P01", "P02"}


@pytest.mark.parametrize("pulses", ["raw/{0}/{1}.csv", "raw/{0}_{1}.csv"])
def test_someone_without_references_never_gets_another_persons(pulses):
    loose(100, pulses, pulses.replace("{1}", "sticks"), "Anna")
    loose(200, pulses, None, "Anna Quist")
    assembly = build("raw")
    assert paired(assembly) == TWO_PEOPLE[:1]
    assert "No references are theirs" in said(assembly, "gap")[0]


def test_no_name_is_stored_or_in_the_result(cli):
    export("in/Zoë Quist.zip", "Zoë Quist", 100, meter="ZoesMeter of quist")
    loose(200, "in/{0}/{1}.csv", "in/{0}/sticks.csv", "Bo Rask")
    write("in/Bo Rask/Rask again.csv", "ppg\n1\n2\n")
    write("in/participants.csv", "name,site,phone,covariate_sibling\nbo rask,Bo's ear,555123,Zoe\n")
    result = cli("assemble", "in", "--out", "study", "--rate", 50, "--tz", "UTC", "--json")
    assert result.json["measurements"] == {"P01": 4, "P02": 4}
    for name in "zoë", "zoe", "quist", "rask", "bo's", "555123":
        assert name not in stored() + result.out.lower()
    assert "in/Bo Rask/Rask again.csv does not say when" in result.err
    assert "P02 is in/Zoë Quist.zip" in result.err or "P01 is in/Zoë Quist.zip" in result.err
    assert [path.name for path in Path().glob(".*")] == []


def test_what_was_excluded_stays_out():
    anna = export("anna.zip", "Anna", 100)
    anna.exclude_measurement(anna.measurements()[0].id)
    anna.exclude_reference(anna.references()[1].id)
    export_data(anna, Path("anna.zip"))
    assembly = build("anna.zip")
    assert paired(assembly) == [[102, 103]]
    assert "1 of 3 measurements were left out" in said(assembly, "gap")[0]


def test_references_that_came_later_join_the_export_of_that_code():
    late = export("in/a.zip", "P07", 100)
    for reference in late.references():
        late.exclude_reference(reference.id)
    export_data(late, Path("in/a.zip"))
    write("in/P07_sticks.csv", sticks(100))
    assembly = build("in")
    assert (paired(assembly), assembly.faults) == (TWO_PEOPLE[:1], ())


def test_an_export_of_release_0_1_0():
    path = ROOT / "tests/calibration/export-0.1.0.zip"
    assembly = assemble([path], "study")
    assert [row.glucose_mg_dl for row in read_study(assembly.study).rows] == [95, 140]
    assert "anna" not in stored()


def test_one_person_twice_counts_once_under_any_name():
    export("in/1.zip", "Anna", 100, count=3)
    export("in/2.zip", "A. Quist", 100)
    export("in/3.zip", "Bo", 200)
    shutil.unpack_archive("in/3.zip", "in/unzipped")
    assembly = build("in")
    assert paired(assembly) == TWO_PEOPLE
    assert sum("given twice" in text for text in said(assembly, "duplicate")) == 2


def test_namesakes_are_one_person_unless_measured_at_once_or_listed_apart():
    export("a.zip", "me", 100)
    export("b.zip", "me", 200)
    export("c.zip", "me", 200, day=1)
    assert paired(together := build("a.zip", "b.zip")) == TWO_PEOPLE
    assert "count as different people" in said(together, "duplicate")[0]
    assert (later := build("a.zip", "c.zip")).measurements == {"P01": 8}
    assert "count as one person" in said(later, "duplicate")[0]
    write("people.csv", "subject,code\na.zip,S1\nc,S2\n")
    assert build("a.zip", "c.zip", people="people.csv").measurements == {"S1": 4, "S2": 4}


def a_week_later(folder):
    for file in [*Path(folder).iterdir()]:
        file.write_text(file.read_text().replace("2026-01-05", "2026-01-12"))
        file.rename(str(file).replace("2026-01-05", "2026-01-12"))


@pytest.mark.parametrize("sources", [["raw"], ["raw/north", "raw/south"]])
def test_one_code_in_two_folders_is_flagged_and_the_table_can_tell_them_apart(sources):
    loose(100, name="north/P1")
    loose(200, name="south/P1")
    a_week_later("raw/south/P1")
    assert "give each source a code" in said(build(*sources), "duplicate")[0]
    for second, counts in ("S2", {"S1": 4, "S2": 4}), ("S1", {"S1": 8}):
        write("people.csv", f"subject,code\nnorth/P1,S1\nsouth/P1,{second}\n")
        listed = build(*sources, people="people.csv")
        assert (listed.measurements, listed.faults) == (counts, ())


def test_two_visits_of_one_person_keep_their_own_meter_and_shift():
    loose(100, name="V1")
    loose(200, name="V2", hours=2)
    a_week_later("raw/V2")
    write("people.csv", "subject,code,meter,shift_references_min\nV1,S1,A,\nV2,S1,B,-120\n")
    assembly = build("raw", people="people.csv")
    assert paired(assembly) == [[*TWO_PEOPLE[0], *TWO_PEOPLE[1]]]
    assert "".join(row.meter for row in read_study(assembly.study).rows) == "AAAABBBB"


def test_each_person_in_a_study_gets_their_own_zone_and_an_idle_shift_is_told():
    write("own/study.csv", "recording,subject,time,glucose_mg_dl\n")
    with Path("own/study.csv").open("a") as table:
        for n in 1, 2, 3:
            write_recording(recording(90 + n), f"own/{n}.csv")
            table.write(f"{n}.csv,P{n},2026-01-05 08:00,{90 + n}\n")
    write("people.csv", "subject,tz,shift_references_min\nP1,Asia/Tokyo,\nP2,-06:00,60\n")
    assembly = build("own", people="people.csv")
    assert [row.time.astimezone(UTC).hour for row in read_study(assembly.study).rows] == [23, 14, 8]
    assert said(assembly, "clock")[0].startswith("P2: Their shift_references_min was not applied")


def test_a_file_that_is_named_for_someone_else_is_flagged():
    loose(100, references="raw/P2/P1_sticks.csv", name="P1")
    loose(200, references="raw/P1/P2_sticks.csv", name="P2")
    export("raw/P1.zip", "P3", 300)
    found = [fault.participants for fault in build("raw").faults if "named for" in fault.message]
    assert sorted(found) == [("P1", "P2"), ("P2", "P1"), ("P3", "P1")]


def test_names_are_hidden_from_the_table_of_people_and_when_run_together():
    for first, name in (100, "P1"), (200, "Li Wu"), (300, "李明"):
        loose(first, name=name)
    table = "subject,name,meter\nP1,Eva Holm,Eva's\nLi Wu,,wuli\n李明,,李明的\n"
    write("raw/participants.csv", table)
    build("raw")
    assert [name for name in ("eva", "wuli", "李明") if name in stored()] == []


@pytest.mark.parametrize("other", [{"firmware": "2.0"}, {"rate_hz": 100}])
def test_another_kind_of_meter_shows_although_everyone_has_their_own(other):
    for n, change in enumerate([{}, {"rate_hz": 50.1}, other]):
        write(f"raw/P{n}/sticks.csv", sticks(100 + n))
        write_recording(replace(recording(n, MORNING, f"SN{n}"), **change), f"raw/P{n}/a.csv")
    (fault,) = build("raw", rate_hz=None).faults
    assert str(fault).startswith("P2: Their firmware or sampling rate differs")


def test_a_stray_recording_is_nobodys_and_a_stray_cgm_file_is_named():
    loose(100, name="P1")
    loose(200, name="P2")
    shutil.copy("raw/P1/2026-01-05_0700.csv", "raw/P2")
    assert paired(assembly := build("raw")) == [[101, 102, 103], [201, 202, 203]]
    assert said(assembly, "duplicate")[0].startswith("P1, P2: Recordings that both have")
    trace = "time,sensor glucose mg/dL\n" + "".join(f"2026-01-05 08:{m}0,9{m}\n" for m in range(6))
    for code in "P1", "P2":
        write(f"raw/{code}/cgm.csv", trace)
        Path(f"raw/{code}/sticks.csv").unlink()
    assert "P1, P2: Both have the same references" in said(build("raw"), "duplicate")[1]


@pytest.mark.parametrize("remedy", ["shift_references_min\nP2,-120", "tz\nP2,+02:00"])
def test_a_wrong_zone_is_found_and_mended_from_the_table_of_people(remedy):
    loose(100, name="P1")
    loose(200, "raw/{0}/{1}Z.csv", name="P2", hours=2)
    (fault,) = said(build("raw"), "clock")
    assert fault.startswith("P2: The finger sticks fit the measurements better 2 h earlier.")
    assert "shift_references_min -120" in fault
    write("raw/participants.csv", f"subject,{remedy}\n")
    assert (paired(mended := build("raw")), mended.faults) == (TWO_PEOPLE, ())


def test_other_signs_of_a_wrong_clock():
    loose(100, name="P1")
    loose(200, name="P2", hours=24 * 30)
    Path("own").mkdir()
    write_recording(recording(90, MORNING), "own/a.csv")
    write_recording(recording(91), "own/b.csv")
    rows = "a.csv,P3,2026-01-05T08:00Z,90\nb.csv,P3,1970-01-01T00:05Z,91\n"
    write("own/study.csv", f"recording,subject,time,glucose_mg_dl\n{rows}")
    for n in 1, 2, 3:
        write(f"raw/P4/2026-01-05_000{n}.csv", f"ppg\n0\n{n}\n")
    apart, unset, table, counted = said(build("raw", "own"), "clock")
    assert counted.startswith("P4: Every measurement lies just after midnight.")
    assert apart.startswith("P2: The references (2026-02-04 07:00+0000 to")
    assert "dated like 1970-01-01" in unset
    assert "1 h later than in the recording" in table


@given(st.integers(-48, 48), st.integers(0, 99))
def test_sticks_give_their_shift_even_on_an_hourly_schedule(quarters, seed):
    measured = 3600.0 * np.arange(8)
    taken = measured + np.random.default_rng(seed).uniform(0, 240, 8)
    assert stick_shift_s(measured, taken - 900 * quarters) == 900 * quarters


@pytest.mark.parametrize("hours", [0, -1, 1, 7])
def test_a_cgm_that_rises_at_other_times_than_meals_gives_its_shift(hours):
    person, seconds = VirtualPerson(4, person="type2"), np.arange(0, 3 * 86400, 300.0)
    meals = np.array(person.meal_times(0, seconds[-1]))
    found = meal_shift_s(meals, seconds - 3600 * hours, person.cgm(seconds))
    assert found == pytest.approx(3600 * hours, abs=1800 * bool(hours))


@pytest.mark.parametrize(("meters", "flagged"), [("AAABBB", True), ("ABCABC", False)])
def test_a_meter_that_goes_with_the_group_is_flagged(cli, meters, flagged):
    table = "subject,meter,Group\n"
    for number, meter in enumerate(meters):
        loose(100 + 10 * (0, 5, 2, 3, 1, 4)[number], name=f"P{number}")
        table += f"P{number},{meter},{'control' if number < 3 else 'type 2'}\n"
    write("raw/participants.csv", table)
    result = cli("assemble", "raw", "--rate", 50, "--tz", "UTC", "--covariate", "group")
    assert result.status == int(flagged)
    assert result.out.startswith("Faults: 1\n  design: The meter goes with group") == flagged


@pytest.mark.parametrize("resaving", RESAVINGS)
def test_a_resaved_table_of_people_gives_the_same_facts(resaving):
    loose(100, name="Zoë")
    write("people.csv", RESAVINGS[resaving]("subject,code,covariate_bmi\nZoë,S1,22.5\n"))
    row = read_study(build("raw", people="people.csv").study).rows[0]
    assert (row.subject, row.covariates) == ("S1", {"bmi": 22.5})


def test_a_damaged_export_costs_only_itself():
    export("in/a.zip", "Anna", 100)
    write("in/b.zip", Path("in/a.zip").read_bytes()[:300])
    assembly = build("in")
    assert paired(assembly) == TWO_PEOPLE[:1]
    assert "in/b.zip is not a zip" in assembly.details[0]
    with Path("study/faults.csv").open() as stream:
        assert [row["kind"] for row in csv.DictReader(stream)] == ["gap"]


def test_an_archive_reaches_nothing_outside_itself(tmp_path):
    write_recording(recording(90), "private.csv")
    with zipfile.ZipFile("a.zip", "w") as archive:
        archive.writestr("../../escaped.csv", "x")
        archive.writestr("study.csv", f"recording,glucose_mg_dl\n{tmp_path}/private.csv,90\n")
    with pytest.raises(InputError, match="outside the archive"):
        build("a.zip")
    assert sorted(path.name for path in tmp_path.iterdir()) == [
        "a.zip",
        "private.csv",
        "private.csv.json",
    ]


def test_studies_without_subjects_are_different_people():
    for name, first in ("Anna", 100), ("Bo", 200):
        write(f"{name}/study.csv", f"recording,glucose_mg_dl\na.csv,{first}\n")
        write_recording(recording(first), f"{name}/a.csv")
    assert paired(build("Anna", "Bo/study.csv")) == [[100], [200]]


def test_an_empty_folder_is_filled_and_one_in_use_is_left_alone():
    loose(100)
    Path("empty").mkdir()
    assemble(["raw"], "empty", rate_hz=50, tz="UTC")
    assert len([*Path("empty").iterdir()]) == 3
    with pytest.raises(InputError, match="exists already"):
        assemble(["raw"], "raw")


def test_meals_come_from_a_file_of_one_column():
    loose(100)
    write("raw/Anna/meals.csv", "Time\r\n2026-01-05 07:30\r\n\r\n2026-01-05 11:00\r\n")
    meals = [row.meal_time for row in read_study(build("raw").study).rows]
    assert [meal and meal.hour for meal in meals] == [None, 7, 7, 11]


def test_the_case_of_a_name_costs_no_row_and_a_dead_channel_is_named_with_its_rows():
    table = "recording,subject,glucose_mg_dl\n"
    for n, header in enumerate(["660nm,730nm", "660NM,730 nm", "660nm,730nm"]):
        values = SENSORS["meter"].recording(VirtualPerson(), 600 * n, 10, MORNING).values[:, :2]
        values[:, 1] *= n < 2
        write(f"in/r{n}.csv", header + "".join(f"\n{a:g},{b:g}" for a, b in values))
        table += f"R{n}.CSV,{'Pp'[n % 2]}1,100\n"
    write("in/study.csv", table)
    assembly = build("in", rate_hz=100)
    extraction = extract_study(read_study(assembly.study), get_method(), cache=False)
    assert (assembly.faults, [row.line for row in extraction.rows]) == ((), [2, 3])
    assert "The channel 730nm was unusable on line 4" in extraction.warnings[-1]
