import json
import os
import shutil
import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from glucopulse.calibration import Calibration, Estimator, Profile, Store
from glucopulse.emulators.person import VirtualPerson
from glucopulse.sdk import InputError, Reference, ReferenceKind
from glucopulse.sdk.accuracy.verdict import Verdict
from glucopulse.sdk.files import read_recording
from glucopulse.sdk.methods import Example
from tests.calibration.day_one import at, measured
from tests.conftest import ROOT

FORMAT_1 = ROOT / "tests" / "compatibility" / "0.1.0" / "store.sqlite"
KEPT = {
    "people": "name, preferences",
    "rounds": "*",
    "measurements": "*",
    "readings": "id, round, epoch, time, kind, range, glucose_mg_dl, excluded",
}

# Each child is killed before one more statement of the migration, until one gets through.
KILLER = """
import itertools, os, shutil, signal, sqlite3, sys
from pathlib import Path
from glucopulse.calibration.database import Database

def dying(*arguments, connect=sqlite3.connect, **options):
    connection = connect(*arguments, **options)
    connection.set_trace_callback(
        lambda sql: next(count) == step and os.kill(os.getpid(), signal.SIGKILL)
    )
    return connection

sqlite3.connect = dying
for step in itertools.count():
    folder = Path(sys.argv[2], str(step))
    folder.mkdir()
    path, count = Path(shutil.copy(sys.argv[1], folder)), itertools.count()
    if not os.fork():
        Database(path)
        os._exit(0)
    print(status := os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
    if status >= 0:
        break
"""


def run(path, sql, *parameters):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(sql, parameters).fetchall()


def contents(path):
    return [
        run(path, f"SELECT {columns} FROM {table} ORDER BY 1") for table, columns in KEPT.items()
    ]


@pytest.fixture
def path(tmp_path):
    (tmp_path / "old").mkdir()
    return Path(shutil.copy(FORMAT_1, tmp_path / "old"))


def with_rows(path, *rows):
    """The calibration, with only these readings, as release 0.1.0 stored them."""
    run(path, "DELETE FROM readings")
    for reading, excluded in rows:
        time, facts = reading.time, (reading.kind, reading.range, reading.glucose_mg_dl, excluded)
        sql = "INSERT INTO readings SELECT NULL, max(id), ?, ?, ?, ?, ?, ? FROM rounds"
        run(path, sql, time.timestamp(), time.isoformat(), *facts)
    return Calibration("demo", Store(path))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="Needs fork and SIGKILL.")
def test_a_kill_at_any_step_loses_nothing(path, tmp_path):
    command = [sys.executable, "-c", KILLER, path, tmp_path]
    ends = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert ends == [str(-signal.SIGKILL)] * (len(ends) - 1) + ["0"]
    before, versions = contents(path), set()
    for step in range(len(ends)):
        store = tmp_path / str(step) / "store.sqlite"
        versions.add(run(store, "PRAGMA user_version")[0][0])
        Store(store)
        backup = store.with_name("store.sqlite.format-1.backup")
        assert contents(store) == contents(backup) == before
        assert run(backup, "PRAGMA user_version") == [(1,)]
        assert run(store, "PRAGMA integrity_check") == [("ok",)]
        assert backup.stat().st_mode & 0o077 == 0
        assert sorted(store.parent.iterdir()) == [store, backup]
    assert versions == {1, 2}


def test_a_disk_too_full_for_the_backup_is_left_as_it_was(path, monkeypatch):
    def with_little_room(file, *arguments, connect=sqlite3.connect, **options):
        connection = connect(file, *arguments, **options)
        if file != path:
            connection.execute("PRAGMA max_page_count = 3")
        return connection

    before = path.read_bytes()
    monkeypatch.setattr(sqlite3, "connect", with_little_room)
    with pytest.raises(InputError, match=r"store.sqlite \(database or disk is full"):
        Store(path)
    assert (list(path.parent.iterdir()), path.read_bytes()) == ([path], before)


def test_deleting_a_person_takes_them_out_of_the_backup_too(path):
    run(path, "INSERT INTO people (name) VALUES ('Someone Else')")
    Calibration("demo", Store(path)).delete()
    files = [file.read_bytes() for file in path.parent.iterdir()]
    assert len(files) == 2
    assert all(
        b"Someone Else" in file and b"demo" not in file and b"EMU-1" not in file for file in files
    )


def test_a_bluetooth_record_takes_over_its_copies_and_their_exclusion(path):
    record = Reference(at(0), 250, ReferenceKind.BLOOD, source="meter", record="7")
    copies = [(replace(record, time=at(0) + timedelta(seconds=s)), s == 2) for s in (1, 2, -3)]
    calibration = with_rows(path, *copies)
    assert calibration.add_references([record]) == 0
    assert [(s.reading.record, s.excluded) for s in calibration.references()] == [("7", True)]


def test_an_old_correction_holds_and_the_stick_that_was_dropped_gets_in(path):
    sent = [Reference(at(h), v, ReferenceKind.BLOOD) for h, v in [(0, 274), (1, 104), (1, 250)]]
    calibration = with_rows(path, (replace(sent[0], glucose_mg_dl=94), False), (sent[2], False))
    assert [calibration.add_references(sent) for _ in range(2)] == [1, 0]
    assert [s.reading.glucose_mg_dl for s in calibration.references()] == [94, 250, 104]


def test_an_old_trace_takes_its_sources_revision(path):
    old = [Reference(at(n / 12), 160, ReferenceKind.SENSOR) for n in range(6)]
    calibration = with_rows(path, *((reading, False) for reading in old))
    calibration.add_references(replace(r, glucose_mg_dl=110, source="site") for r in old)
    assert [s.reading.glucose_mg_dl for s in calibration.references()] == [110] * 6


def test_an_old_withdrawal_stands_until_a_mistake_is_mended(path):
    run(path, "UPDATE rounds SET review = ?", json.dumps({"withdrawn": "Far off.", "firmware": []}))
    calibration = Calibration("demo", Store(path))
    assert calibration.profile.reasons == ("Far off.",)
    assert calibration.profile.light is not None
    calibration.exclude_reference(calibration.references()[-1].id)
    assert calibration.profile.verified


def test_a_profile_that_only_felt_meals_loses_its_old_verdict_but_not_its_numbers():
    me, person = Calibration("me"), VirtualPerson(2, effect=0, confounders="rate,shape")
    for hours in np.linspace(0, 14, 20):
        glucose = person.glucose(np.array([hours * 3600])).item()
        me.add_measurement(measured(hours, person), Example({}, glucose_mg_dl=glucose))
    fitted, later = me.fit(), measured(25, person)
    passed = replace(fitted, verdict=Verdict(8.0, "median", 16.0, ()), light=None)
    me.store.amend_profile(me.current_run, passed)
    again = Calibration("me")
    assert again.estimate(later).status == "unverified"
    assert not me.store.profile(me.current_run).verdict.outdated
    was = Estimator(passed).estimate(later, allow_unverified=True).glucose_mg_dl
    assert again.estimate(later, allow_unverified=True).glucose_mg_dl == was is not None


def test_a_model_file_says_that_it_was_not_judged_anew():
    profile = Profile.load(FORMAT_1.with_name("aot-vmd-fuzzy.model"))
    estimate = Estimator(profile).estimate(read_recording(FORMAT_1.with_name("recording.csv")))
    assert estimate.status == "ok"
    assert "older rules" in estimate.reasons[0]
    assert estimate.reasons[0] in profile.notes


def test_the_command_line_says_so_once(cli):
    model, recording = map(FORMAT_1.with_name, ("aot-vmd-fuzzy.model", "recording.csv"))
    assert cli("estimate", recording, "--profile", model).out.count("judged anew") == 1
