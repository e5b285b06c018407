"""The guide's study with four people. tests/system runs it as written."""

import subprocess

from tests.device_makers_guide import STEPS

SMALLER = {
    "$(seq 1 30)": "1 6 7 12",
    "--measurements 12 --seconds 15": "--measurements 4 --seconds 10",
    "--report report.html": "--no-intervals",
    "lopsided.html": "lopsided.html --no-intervals",
}


def commands(step):
    """What the shell would start."""
    for full, small in SMALLER.items():
        step = step.replace(full, small)
    script = f"glucopulse() {{ printf '%s\\t' \"$@\"; echo; }}\n{step}"
    lines = subprocess.check_output(["bash", "-ec", script], text=True).splitlines()
    return [line.split("\t")[:-1] for line in lines]


def test_from_collection_to_a_report(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = [cli(*command) for step in STEPS for command in commands(step)]
    assert [result.err for result in results if result.status] == []
    collected, *_, assembled, evaluated, _, _ = results
    assert "P1 (emulated): 4 measurements" in collected.out
    assert "design: The meter goes with group" in assembled.out
    assert "EMULATED" in evaluated.out
    assert "The meter goes with group" in (tmp_path / "lopsided.html").read_text(encoding="utf-8")
