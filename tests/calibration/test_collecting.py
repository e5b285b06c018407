import csv
import io
import zipfile
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from glucopulse.calibration import Calibration, enrol, export_data
from glucopulse.calibration.codes import is_code
from glucopulse.emulators.person import VirtualPerson
from glucopulse.emulators.sensors import SENSORS
from glucopulse.sdk import InputError, Reference, ReferenceKind

MORNING = datetime(2026, 1, 5, 7, tzinfo=UTC)


def recording(hour, serial="SN-1"):
    made = SENSORS["meter"].recording(VirtualPerson(), 3600 * hour, 10, MORNING)
    return replace(made, device_id=serial)


def study_rows(archive):
    with zipfile.ZipFile(archive) as opened:
        return list(csv.DictReader(io.StringIO(opened.read("study.csv").decode())))


def test_conditions_hold_from_when_they_are_given_and_a_label_stays_with_its_meter():
    enrol("P07", meter="A", site="finger", covariates={"Skin tone": 4, "state": "fasting"})
    Calibration("P07").add_measurement(recording(0))
    participant = enrol("p07", site="earlobe", covariates={"state": ""})
    participant.add_measurement(recording(1))
    participant.add_measurement(recording(2, serial="SN-2"))
    export_data(participant, archive := io.BytesIO())
    names = "subject", "meter", "site", "covariate_skin_tone", "covariate_state"
    assert [[row[name] for name in names] for row in study_rows(archive)] == [
        ["P07", "A", "finger", "4", "fasting"],
        ["P07", "A", "earlobe", "4", ""],
        ["P07", "SN-2", "earlobe", "4", ""],
    ]


def test_a_participant_gets_no_estimate_but_is_warned_by_a_low_reference():
    participant = enrol()
    assert is_code(participant.name)
    for refused in participant.fit, participant.begin, lambda: participant.estimate(recording(0)):
        with pytest.raises(InputError, match="takes part in a study"):
            refused()
    assert participant.showing(MORNING) is None
    participant.add_references([Reference(MORNING, 52, ReferenceKind.BLOOD)])
    shown = participant.showing(MORNING)
    assert shown.may_be_low
    assert not shown.has_result


@pytest.mark.parametrize("text", ["Anna", "Tom1", "anna-01", "AB", "ANNA1", "../1", "=1+1", "P1\n"])
def test_a_name_is_no_code(text):
    assert not is_code(text)


@pytest.mark.parametrize("text", ["7", "p07", "ABC-001", "subject 12", "K7M2", "virtual-3"])
def test_codes(text):
    assert is_code(text)


def test_a_refused_enrolment_stores_nothing():
    home_user = Calibration("P1")
    home_user.begin()
    for code, facts in ("P1", {}), ("P2", {"e-mail": "x"}), ("P2", {"story": "x" * 99}):
        with pytest.raises(InputError):
            enrol(code, covariates=facts)
    assert home_user.store.names() == ["P1"]
    assert not home_user.collect_only


def test_collecting_now_and_adding_references_later(cli, tmp_path):
    meter = "emu://meter?speed=0&start=2026-01-05T07:00:00Z"
    first = cli(
        "collect", meter, "--references", "later", "--measurements", 2, "--every", 60,
        "--seconds", 10, "--json",
    )  # fmt: skip
    assert (first.json["usable"], first.json["pairs"]) == (2, 0)
    assert "mg/dL" not in first.err
    code, sticks, out = first.json["participant"], tmp_path / "sticks.csv", tmp_path / "new/p.zip"
    sticks.write_text("time,glucose_mg_dl\n2026-01-05T07:01Z,91\n2026-01-05T08:01Z,143\n")
    cli("collect", "--participant", code, "--references", sticks, "--out", out)
    rows = study_rows(out)
    assert [(row["glucose_mg_dl"], row["meter"]) for row in rows] == [
        ("91", "EMU-0001"),
        ("143", "EMU-0001"),
    ]
    refused = cli("calibrate", meter, "--profile", code, "--references", sticks, "--json")
    assert refused.json["error"]["reason"] == "collect-only"
    assert "takes part in a study" in cli("monitor", meter, "--profile", code).err
