import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from glucopulse.calibration import Calibration, Store
from glucopulse.sdk import GlucoseUnit, InputError
from tests.calibration.day_one import finger_stick, measured
from tests.conftest import ROOT

WRITER = """
from glucopulse.calibration import Calibration
from tests.calibration.day_one import finger_stick, measured

calibration = Calibration("me")
for hours in range(1000):
    calibration.add_measurement(measured(hours))
    calibration.add_references([finger_stick(hours)])
    print(hours, flush=True)
"""


def test_a_kill_loses_nothing_that_was_acknowledged():
    command = [sys.executable, "-c", WRITER]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE, text=True) as writer:
        acknowledged = [writer.stdout.readline() for _ in range(6)]
        writer.kill()
        acknowledged += writer.stdout.readlines()
    calibration = Calibration("me")
    assert int(acknowledged[5]) == 5
    assert len(calibration.references()) >= len(acknowledged)
    for hours in range(len(acknowledged)):
        stored = calibration.store.recording(calibration.measurements()[hours])
        np.testing.assert_array_equal(stored.values, measured(hours).values)
        assert stored.start == measured(hours).start


def test_a_corrected_reference_is_not_overwritten_by_its_source():
    calibration = Calibration("me")
    assert calibration.add_references([finger_stick(1)] * 2) == 1
    calibration.correct_reference(calibration.references()[0].id, 33, GlucoseUnit.MG_DL)
    assert calibration.add_references([finger_stick(1)]) == 0
    assert [stored.reading.glucose_mg_dl for stored in calibration.references()] == [33]


def test_deleting_leaves_no_trace_and_spares_other_names(home):
    name = "x'); DROP TABLE people; --"
    for person in (name, "other"):
        Calibration(person).add_measurement(measured(0))
    assert Store().names() == ["other", name]
    Calibration(name).delete()
    assert len(Calibration("other").measurements()) == 1
    assert not any(b"DROP TABLE" in file.read_bytes() for file in home.iterdir())


def test_one_name_cannot_change_the_data_of_another():
    number = Calibration("me").add_measurement(measured(0)).id
    with pytest.raises(InputError, match="no measurement"):
        Calibration("other").exclude_measurement(number)


def test_a_newer_store_is_refused_untouched(tmp_path):
    path = tmp_path / "store.sqlite"
    Store(path)
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA user_version = 99")
    before = path.read_bytes()
    with pytest.raises(InputError, match="newer glucopulse"):
        Store(path)
    assert path.read_bytes() == before


def test_a_damaged_store_is_named(tmp_path):
    (tmp_path / "store.sqlite").write_text("not a database, " * 100)
    with pytest.raises(InputError, match=r"store\.sqlite.*damaged"):
        Store(tmp_path / "store.sqlite")
