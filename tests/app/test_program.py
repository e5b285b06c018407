"""What holds for every command."""

import json
import os
import subprocess
import sys

import pytest

from glucopulse.calibration import Calibration

PROGRAM = [sys.executable, "-m", "glucopulse.app"]
IMPORTS = """
import sys
from glucopulse.app.main import run
assert run(sys.argv[1:]) == 0
print([name for name in ("numba", "sklearn", "torch") if name in sys.modules])
"""


@pytest.mark.parametrize("arguments", [["--help"], ["references", "emu://dexcom"]])
def test_light_commands_import_nothing_heavy(arguments):
    done = subprocess.run(
        [sys.executable, "-c", IMPORTS, *arguments], capture_output=True, text=True
    )
    assert done.stdout.splitlines()[-1] == "[]"


@pytest.mark.parametrize(
    "arguments",
    [
        ["frobnicate"],
        ["estimate"],
        ["analyze", "absent.csv"],
        ["emulate", "toaster"],
        ["record", "emu://meter?drop=7", "--seconds", "1", "--out", "x.csv"],
    ],
)
def test_a_refusal_is_one_json_document_and_no_traceback(cli, arguments, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = cli(*arguments, "--json")
    assert result.status == 2
    assert result.json["error"]["message"] in result.err
    assert "Traceback" not in result.err


def test_a_value_reaches_the_display_of_an_emulator_in_another_process(cli, tmp_path):
    study = cli("emulate", "study", tmp_path / "s", "--days=1", "seconds=15", "--json").json[
        "study"
    ]
    assert cli("train", study, "--out", tmp_path / "m").status == 0
    command = [*PROGRAM, "emulate", "meter", "--speed", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as emulator:
        try:
            address = emulator.stdout.readline().strip()
            shown = cli("monitor", address, "--model", tmp_path / "m", "--count", 1, "--json").json
            assert f"{shown['glucose_mg_dl']:.0f} mg/dL" in emulator.stdout.readline()
        finally:
            emulator.kill()


def test_the_demo_runs_the_main_job():
    done = subprocess.run([*PROGRAM, "demo", "--json"], capture_output=True, check=True)
    result = json.loads(done.stdout)
    assert (result["emulated"], result["displayed"]) == (True, 70)
    assert result["calibration"]["status"] == "verified"
    assert result["beats_baselines"]
    assert result["model"]["mard_pct"] < result["baselines"]["time-of-day"]["mard_pct"]


@pytest.mark.parametrize("place", [0, 2])
def test_verbose_logs_connections_retries_and_commands(cli, tmp_path, place):
    arguments = ["record", "emu://meter?speed=0&disconnect_every=3", "--seconds=8", "--json"]
    arguments += ["--out", tmp_path / "Pat.csv"]
    assert "glucopulse.sdk" not in cli(*arguments).err
    (tmp_path / "Pat.csv").unlink()
    result = cli(*arguments[:place], "--verbose", *arguments[place:])
    for said in ("meter: connected", "retrying in", "meter: reconnected", "Start: "):
        assert said in result.err
    assert "Pat" not in result.err
    assert result.json["reconnects"] > 0


def test_other_libraries_loggers_are_left_as_they_were():
    script = """
import logging, glucopulse.firmware_bridge.update
from glucopulse.sdk import open_blocking
with open_blocking("emu://meter?speed=0"):
    pass
print([logging.getLogger(name).level for name in ("bumble", "smp", "smpclient", "httpx")])
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[0, 0, 0, 0]\n"


def test_a_name_outside_the_code_page_is_printed_escaped():
    Calibration("李").begin()
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    assert rb"\u674e" in subprocess.check_output([*PROGRAM, "profiles", "list"], env=environment)
