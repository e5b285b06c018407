from dataclasses import replace
from datetime import UTC, datetime

import pytest

from glucopulse.sdk import InputError
from glucopulse.sdk.files import is_study, read_pairs, read_study
from tests.sdk.files.resaving import RESAVINGS, workbook

STUDY = """recording,subject,time,glucose_mmol_l,rate_hz,meal_time,sbp,dbp
raw/a.csv,Zoë,2024-03-14T08:15:00+01:00,5.6,202.3,2024-03-14T07:00:00+01:00,120,80
raw/a.csv,Bo,2024-03-15T09:15:00+01:00,7.25,2175,,,
"""
PAIRS = "subject,reference_mg_dl,estimate_mmol_l\nZoë,100,5.5\nBo,180.5,10.25\n"


@pytest.fixture(autouse=True)
def recording(write):
    return write("ppg\n1\n", "raw/a.csv")


def test_a_study(write, recording):
    first, second = read_study(write(STUDY)).rows
    assert (first.line, first.recording, first.subject) == (2, recording, "Zoë")
    assert first.time == datetime(2024, 3, 14, 7, 15, tzinfo=UTC)
    assert first.glucose_mg_dl == pytest.approx(100.89, abs=0.01)
    assert (first.rate_hz, first.meal_time.hour, first.sbp, first.dbp) == (202.3, 7, 120, 80)
    assert (second.meal_time, second.sbp) == (None, None)


@pytest.mark.parametrize("resaving", RESAVINGS)
def test_a_resaved_study_equals_the_clean_one(write, resaving):
    paths = write(STUDY), write(RESAVINGS[resaving](STUDY), "again.csv")
    clean, again = ([replace(row, line=0) for row in read_study(path).rows] for path in paths)
    assert again == clean
    assert is_study(paths[1])


@pytest.mark.parametrize("resaving", RESAVINGS)
def test_resaved_pairs_equal_the_clean_ones(write, resaving):
    pairs = read_pairs(write(RESAVINGS[resaving](PAIRS)))
    assert (pairs.subjects, pairs.reference_mg_dl.tolist()) == (("Zoë", "Bo"), [100, 180.5])
    assert pairs.estimate_mg_dl == pytest.approx([99.09, 184.66], abs=0.01)


def test_bad_rows_are_named_by_their_line_and_the_rest_kept(write):
    study = read_study(
        write(
            "recording,subject,time,glucose_mg_dl\n"
            "raw/a.csv,A,2024-03-14 08:00,100\n\n"
            "gone.csv,A,2024-03-14 09:00,100\n"
            "raw/a.csv,A,2024-03-14 10:00,5000\n"
            "raw/a.csv,A,2024-03-14 11:00,5.6\n"
            "raw/a.csv,A,2024-03-14 12:00,12.4\n"
            "raw/a.csv,A,soon,100\n"
            "raw/a.csv,,2024-03-14 13:00,100\n"
            "raw/a.csv,A,2024-03-14 14:00,\n"
            "raw/a.csv,A,2024-03-14 15:00,98,5\n"
            "raw\\a.csv,a,2024-03-14 16:00,110\n"
        ),
        tz="UTC",
    )
    assert [(row.line, row.subject) for row in study.rows] == [(2, "A"), (12, "A")]
    causes = ["gone.csv", "5000", "mmol/L", "mmol/L", "'soon'", "subject", "missing", "more cells"]
    assert [problem.line for problem in study.problems] == list(range(4, 12))
    assert all(cause in p.message for cause, p in zip(causes, study.problems, strict=True))


def test_paths_do_not_count_from_the_working_folder(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=r"Line 2.*does not exist"):
        read_study(write(STUDY, "elsewhere/study.csv"))


@pytest.mark.parametrize(
    ("name", "values", "other"),
    [
        ("mg_dl", (5.6, 12.1), "mmol/L"),
        ("mg_dl", (12, 14), "mmol/L"),
        ("mmol_l", (45, 50), "mg/dL"),
    ],
)
def test_a_column_in_the_other_unit_is_refused(write, name, values, other):
    rows = "".join(f"raw/a.csv,A,{value}\n" for value in values)
    with pytest.raises(InputError, match=f"looks like {other}"):
        read_study(write(f"recording,subject,glucose_{name}\n{rows}"))


def test_classes_rates_and_meal_times_as_typed(write):
    text = (
        "Recording;Subject;Date;Time;Class;Rate (Hz);Meal time;Emulated\n"
        "raw/a.csv;1;14.03.2024;08:15;normal;1.000;07:30;yes\n"
        "raw/a.csv;1,0;15.03.2024;00:15;Normal.;;23:45;\n"
    )
    study = read_study(write(text), tz="UTC", rate_hz=125)
    assert [(r.subject, r.label, r.rate_hz) for r in study.rows] == [
        ("1", "normal", 1000),
        ("1", "normal", 125),
    ]
    assert [(r.time - r.meal_time).seconds for r in study.rows] == [2700, 1800]
    assert study.emulated


def test_a_rate_that_contradicts_the_study_is_refused(write):
    with pytest.raises(InputError, match="contradicts"):
        read_study(write(STUDY), rate_hz=100)


def test_references_may_come_from_elsewhere(write):
    path = write("recording,subject,time\nraw/a.csv,A,2024-03-14T08:00Z\nraw/a.csv,A,2024-03-14\n")
    with pytest.raises(InputError, match="glucose_mg_dl"):
        read_study(path)
    study = read_study(path, needs_references=False)
    assert (len(study.rows), study.problems[0].line) == (1, 3)


def test_a_workbook_with_real_dates_on_its_second_sheet(write):
    time = datetime(2024, 3, 4, 8, 15, tzinfo=UTC)
    rows = [
        ["recording", "time", "Glucose"],
        [None, None, "mmol/L"],
        ["raw/a.csv", time.replace(tzinfo=None), 5],
    ]
    [row] = read_study(write(workbook([["Read me"]], rows), "s.xlsx"), tz="UTC").rows
    assert (row.line, row.time, row.glucose_mg_dl) == (3, time, pytest.approx(90.08))


def test_an_open_quotation_mark_does_not_swallow_rows(write):
    with pytest.raises(InputError, match=r"Line 2 .* quotation mark"):
        read_study(write(STUDY.replace("Zoë", '"Zoë')))


def test_other_files_are_not_studies(write, recording, tmp_path):
    assert not any(
        map(is_study, [recording, write(PAIRS), tmp_path, tmp_path / "gone", write(bytes(99), "b")])
    )


def test_pairs_keep_wild_estimates_and_leave_out_totals(write):
    text = "id,reference_mg_dl,estimate_mg_dl\na,100,4\nb,110,120\nc,0,90\nd,90,\nTotal,300,214\n"
    pairs = read_pairs(write(text))
    assert (pairs.estimate_mg_dl.tolist(), pairs.lines) == ([4, 120], (2, 3))
    assert [problem.line for problem in pairs.problems] == [4, 5]
    assert "totals on line 6" in pairs.notes[0]


def test_pairs_with_unclear_dates_are_still_scored(write):
    pairs = read_pairs(write("time,reference_mg_dl,estimate_mg_dl\n03/04/2024 08:00,100,90\n"))
    assert pairs.times is None
    assert "--date-order" in pairs.notes[0]


def test_pairs_keep_what_could_confound_them(write):
    header = "meal_time,time,reference_mg_dl,estimate_mg_dl,Heart rate (bpm),meter\n"
    rows = "07:30,2024-03-14 08:00,99,90,61,A\n,2024-03-14 09:00,99,90,0,\n"
    pairs = read_pairs(write(header + rows), tz="UTC")
    assert [meal and f"{meal:%d %H:%M}" for meal in pairs.meal_times] == ["14 07:30", None]
    assert (pairs.pulse_rates_bpm, pairs.meters, pairs.sites) == ((61, None), ("A", None), None)


WITH_FACTS = """recording;subject;glucose_mg_dl;Name;Notes;Covariate: Skin tone;BMI;covariate_sex
raw/a.csv;P1;100;Zoë Quist;her sister came;IV;22,5;f
raw/a.csv;P2;110;Bo Rask;;iv;NA;
raw/a.csv;P3;120;Al Moe;;2;31;F
"""


def test_only_marked_or_named_columns_are_covariates(write):
    study = read_study(write(WITH_FACTS), covariates=["bmi"])
    assert [row.covariates for row in study.rows] == [
        {"skin_tone": "iv", "sex": "f", "bmi": 22.5},
        {"skin_tone": "iv"},
        {"skin_tone": "2", "sex": "f", "bmi": 31},
    ]
    assert "Quist" not in repr(study)
    assert "bmi" not in read_study(write(WITH_FACTS)).rows[0].covariates


@pytest.mark.parametrize(
    ("column", "said"), [("name", "identify"), ("Notes", "identify"), ("age", "no column")]
)
def test_a_personal_or_absent_column_is_no_covariate(write, column, said):
    with pytest.raises(InputError, match=said):
        read_study(write(WITH_FACTS), covariates=[column])


@pytest.mark.parametrize(("glucose", "steps"), [("5.5", "12,500"), ("5,5", "12.500")])
def test_a_covariates_thousands_are_told_by_the_tables_decimal_mark(write, glucose, steps):
    path = write(f"recording;glucose_mmol_l;covariate_steps\nraw/a.csv;{glucose};{steps}\n")
    assert read_study(path).rows[0].covariates == {"steps": 12500}
