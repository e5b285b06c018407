import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from glucopulse.app.main import run
from glucopulse.drivers.meter import links
from glucopulse.drivers.meter.session import Session
from glucopulse.firmware_bridge.conformance import probe, serial_checks, stream_checks
from tests.system.avr.rig import CORE, HERE, Board, build_sketch, light_of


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
def hb_ppg(require):
    data = os.environ.get("GLUCOPULSE_DATA", HERE.parents[3] / "shared" / "data")
    folder = Path(data) / "hb-ppg"
    require(folder.is_dir(), "Hb-PPG is absent; set GLUCOPULSE_DATA")
    return folder


@pytest.fixture(scope="session")
def light(hb_ppg):
    return light_of(hb_ppg / "29.csv")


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
