import csv
import os
import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest

from glucopulse.app.main import run
from glucopulse.drivers.meter import links
from glucopulse.drivers.meter.session import Session
from glucopulse.emulators.person import VirtualPerson
from glucopulse.emulators.sensors import SENSORS
from glucopulse.emulators.study import FIRST_MORNING
from glucopulse.firmware_bridge.conformance import probe, serial_checks, stream_checks
from tests.system.avr.rig import CORE, HERE, Board, build_sketch

PEOPLE = 24


@pytest.fixture(scope="session")
def build(require, tmp_path_factory):
    """A folder with the library as it is handed out, the sketch compiled, and the simulator."""
    require(
        shutil.which("avr-g++") and CORE.is_dir() and Path("/usr/include/simavr").is_dir(),
        "install gcc-avr, avr-libc, arduino-core-avr, libsimavr-dev and libelf-dev",
    )
    folder = tmp_path_factory.mktemp("avr")
    assert run(["firmware", "library", "--arduino", str(folder / "Glucopulse")]) == 0
    build_sketch(folder / "Glucopulse", folder / "meter.elf")
    sources = ["-I/usr/include/simavr", *HERE.glob("*.c")]
    libraries = ["-lsimavr", "-lelf", "-lutil"]
    subprocess.run(["cc", "-O2", *sources, *libraries, "-o", folder / "board"], check=True)
    return folder


@pytest.fixture(scope="session")
def people(require):
    """For each person, a MAX30102's counts at 100 Hz and glucose in mmol/L."""
    named = os.environ.get("GLUCOPULSE_DATA")
    folder = Path(named or HERE.parents[3] / "shared" / "data") / "hb-ppg"
    if not (named or folder.is_dir()):
        warnings.warn("No real recording is played; set GLUCOPULSE_DATA.", stacklevel=1)
        return [(virtual_light(seed), 4.5 + seed / 10) for seed in range(PEOPLE)]
    require(folder.is_dir(), f"{folder} is absent")
    with (folder / "study.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["glucose_mmol_l"]][:PEOPLE]
    return [(real_light(folder / row["recording"]), row["glucose_mmol_l"]) for row in rows]


def real_light(path):
    """Hb-PPG's 660 and 850 nm at half its rate, scaled up to fill 18 bits."""
    return 4 * np.loadtxt(path, delimiter=",", skiprows=1)[::2, [0, 2]]


def virtual_light(seed):
    recording = SENSORS["meter"].recording(VirtualPerson(seed), 0, 15, FIRST_MORNING)
    return recording.values[:, [0, 2]] // 2


@pytest.fixture(scope="session")
def light(people):
    return people[0][0]


@pytest.fixture(autouse=True)
def patient_host(monkeypatch):
    """A busy machine slows the simulator. The sketch's promptness is checked by its own time."""
    for owner, limit in (
        (links, "_BOOT_S"),
        (Session, "reply_limit_s"),
        (probe.Probe, "reply_limit_s"),
        (probe, "_STARVED_S"),
        (serial_checks, "_ANSWER_S"),
        (stream_checks, "_ANSWER_S"),
    ):
        monkeypatch.setattr(owner, limit, 10 * getattr(owner, limit))


@pytest.fixture
def board(build, light, tmp_path):
    light.astype(np.uint32).tofile(tmp_path / "light.bin")
    command = [build / "board", build / "meter.elf", tmp_path / "light.bin"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as process:
        yield Board(process, build / "Glucopulse" / "src" / "GpFont.h")
        process.kill()
