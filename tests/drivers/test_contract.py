"""The suite that outsiders run on their drivers, run on every one of ours."""

import io
import sys
from importlib.util import find_spec

import pytest

from glucopulse.emulators.person import VirtualPerson
from glucopulse.emulators.sensors import SENSORS
from glucopulse.emulators.study import FIRST_MORNING
from glucopulse.emulators.testing import ReferenceContract, SensorContract
from glucopulse.sdk import Address
from glucopulse.sdk.files import write_recording
from glucopulse.sdk.support import registry


class TestMeter(SensorContract):
    address = "emu://meter?speed=0"
    failing_address = "emu://meter?speed=0&defect=no-serial"


class TestSerialMeter(SensorContract):
    address = "emu://meter+serial?speed=0"
    failing_address = f"{address}&defect=no-serial"


class TestHkg07cPlus(SensorContract):
    address = "emu://ips?speed=0&model=hkg-07c-plus"
    failing_address = "ips://no-such-port"


class TestHkg07c(SensorContract):
    address = "emu://ips?speed=0&model=hkg-07c"
    failing_address = f"{address}&faults=unplug@0.5"


class TestHk2000c(SensorContract):
    address = "emu://ips?speed=0&model=hk-2000c"
    failing_address = f"{address}&faults=unplug@0.5"


class TestPolar(SensorContract):
    address = "emu://polar?speed=0"
    failing_address = f"{address}&faults=in-charger"


class TestPrintingBoard(SensorContract):
    address = "emu://serial?speed=0"
    failing_address = f"{address}&host_baud=9600"


@pytest.mark.skipif(find_spec("pylsl") is None, reason="the extra lsl is not installed")
class TestLsl(SensorContract):
    address = "emu://lsl?speed=0"
    failing_address = f"{address}&faults=strings"


class TestNdt(SensorContract):
    address = "emu://biopac?speed=0&rate=250"
    failing_address = f"{address}&faults=busy"


class TestBhapi(SensorContract):
    address = "emu://bhapi?speed=0&rate=250"
    failing_address = f"{address}&faults=busy"


class TestRecordingFile(SensorContract):
    failing_address = "no-such-recording.csv"

    @pytest.fixture
    def device_address(self, tmp_path):
        recording = SENSORS["meter"].recording(VirtualPerson(0), 0, 12, FIRST_MORNING)
        write_recording(recording, tmp_path / "pulse.csv")
        return str(tmp_path / "pulse.csv")


class TestExportFile(ReferenceContract):
    failing_address = "no-such-export.csv"

    @pytest.fixture
    def device_address(self, tmp_path):
        rows = [f"2026-03-01T08:{5 * n:02}+01:00,{100 + n}\n" for n in range(8)]
        (tmp_path / "export.csv").write_text("".join(["time,glucose_mg_dl\n", *rows]))
        return str(tmp_path / "export.csv")


class TestDexcom(ReferenceContract):
    address = "emu://dexcom?speed=0"
    failing_address = f"{address}&faults=outage"


class TestLibre(ReferenceContract):
    address = "emu://libre?speed=0"
    failing_address = f"{address}&faults=garbage"


class TestNightscout(ReferenceContract):
    address = "emu://nightscout?speed=0"
    failing_address = f"{address}&faults=http-500"


class TestGlucometer(ReferenceContract):
    address = "emu://glucometer?speed=0"
    failing_address = f"{address}&faults=not-completed"


class TestCgm(ReferenceContract):
    address = "emu://cgm?speed=0&hours=1"
    failing_address = f"{address}&faults=not-completed"


class TestTyped(ReferenceContract):
    address = "typed://?tz=UTC"
    failing_address = "typed://?unit=grams"

    @pytest.fixture(autouse=True)
    def typist(self, monkeypatch):
        lines = (f"{100 + day} 2020-03-{day:02} 08:00\n" for day in range(1, 20))
        monkeypatch.setattr(sys, "stdin", io.StringIO("".join(lines)))


def test_every_registered_driver_is_held_to_the_contract():
    suites = [suite for name, suite in globals().items() if name.startswith("Test")]
    addresses = [Address.parse(getattr(suite, "address", "a-file")) for suite in suites]
    held = {address.target if address.scheme == "emu" else address.scheme for address in addresses}
    assert held == set(registry.names("drivers"))
