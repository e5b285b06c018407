import os
import subprocess
import sys
from datetime import UTC, datetime, timedelta

import pytest

from glucopulse.emulators import pytest_plugin
from glucopulse.emulators.testing import Emulation
from glucopulse.firmware_bridge.companion import show
from glucopulse.sdk import (
    DeviceError,
    Estimate,
    EstimateStatus,
    GlucoseUnit,
    InputError,
    Status,
    StatusKind,
    open_blocking,
)
from glucopulse.sdk.support import registry
from tests.conftest import ROOT
from tests.test_docs import BLOCK

RESULT = Estimate(EstimateStatus.OK, glucose_mg_dl=104, low_mg_dl=90, high_mg_dl=120)


@pytest.mark.parametrize("kind", registry.names("emulators"))
def test_every_emulator_has_a_fixture(kind, request):
    device = request.getfixturevalue(f"emulated_{kind.replace('+', '_')}").device
    assert len(device.record(1).values if device.info.channels else device.references().readings)


def test_scripted_faults_reach_a_plain_test(emulated_meter):
    emulated_meter.fault("drop-link", at=12).fault("finger-off", at=3, duration=5)
    meter, events = emulated_meter.device, []
    assert meter.run(meter.device.record(15, events.append)).lost_samples == 0
    kinds = [e.kind for e in events if isinstance(e, Status) and e.kind is not StatusKind.BATTERY]
    assert kinds == ["finger-off", "finger-on", "link-lost", "reconnected"]


async def test_faults_come_and_go_in_an_async_test(emulated_nightscout):
    async with emulated_nightscout.open() as feed:
        emulated_nightscout.fault("http-429")
        with pytest.raises(DeviceError) as failure:
            await feed.references()
        assert failure.value.reason == "rate-limited"
        emulated_nightscout.clear_faults()
        assert (await feed.references()).readings


@pytest.mark.emulated_clock(start=datetime(2026, 3, 1, 7, tzinfo=UTC))
def test_one_clock_moves_every_emulator(emulated_meter, emulated_dexcom, emulated_clock):
    meter, feed = emulated_meter.device, emulated_dexcom.device
    meter.run(show(meter.device, RESULT, GlucoseUnit.MG_DL))
    assert emulated_meter.display.glucose_mg_dl == 104
    emulated_clock.skip(86_400)
    assert emulated_meter.display.glucose_mg_dl is None
    next_morning = datetime(2026, 3, 2, 7, tzinfo=UTC)
    assert feed.references().readings[-1].time == next_morning
    assert abs(meter.record(1).start - next_morning) < timedelta(seconds=1)


def test_the_address_carries_options_and_faults_to_an_app(emulate, cli, tmp_path):
    meter = emulate("meter", rate=50, faults="drop-link@1").fault("drop-link", at=9)
    result = cli("record", meter.address, "--seconds", 12, "--out", tmp_path / "a.csv", "--json")
    assert (result.json["samples"], result.json["reconnects"]) == (600, 2)


def test_a_served_emulator_stays_under_the_tests_control(emulated_meter):
    with open_blocking(emulated_meter.serve()) as meter:
        meter.run(show(meter.device, RESULT, GlucoseUnit.MG_DL))
        assert emulated_meter.display.glucose_mg_dl == 104
        emulated_meter.fault("drop-link", at=1)
        meter.record(2)
        assert meter.device.reconnects == 1
        for event in meter.events():
            if getattr(event, "kind", None) is StatusKind.BUTTON:
                break
            emulated_meter.press_button()


def test_mistakes_fail_on_their_own_line(emulated_meter, emulated_dexcom, emulate):
    with pytest.raises(InputError, match="no fault 'http-429'"):
        emulate("meter").fault("http-429")
    with pytest.raises(InputError, match="no option 'mut'"):
        emulate("meter", mut=23)
    with pytest.raises(InputError, match="marker"):
        emulate("meter", speed=1)
    with pytest.raises(InputError, match="does not exist"):
        emulate("meter", replay="absent.csv").serve()
    with pytest.raises(InputError, match="not running"):
        emulated_meter.press_button()
    emulated_dexcom.serve()
    with pytest.raises(InputError, match="runs already"):
        emulated_dexcom.set(seed=1)


def test_hardware_is_opened_in_real_time_and_skips_what_needs_an_emulator(emulate, emulated_clock):
    sensor = Emulation("ips", emulated_clock, hardware=emulate("ips").serve())
    try:
        assert sensor.address.startswith("ips://")
        assert (sensor.device.device.emulator, sensor.device.device.clock.speed) == (None, 1)
        with pytest.raises(pytest.skip.Exception, match="needs an emulator"):
            sensor.fault("unplug")
    finally:
        sensor.close()


def run_pytest(folder, *arguments, plugins=()):
    """With no plugin but ours."""
    names = [f"-p{name}" for name in (pytest_plugin.__name__, *plugins)]
    variables = {k: v for k, v in os.environ.items() if not k.startswith("PYTEST")}
    variables["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    command = [sys.executable, "-m", "pytest", "-q", "-rs", *names, *arguments]
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    return done.stdout + done.stderr


def test_it_costs_nothing_when_unused(tmp_path):
    (tmp_path / "test_other.py").write_text(
        "import sys\n"
        "def test_other(request):\n"
        "    assert request.fixturenames == ['request']\n"
        "    assert 'glucopulse.emulators.pytest_plugin' in sys.modules\n"
        "    assert not {'glucopulse.sdk', 'numpy', 'bleak', 'bumble'} & set(sys.modules)\n"
    )
    assert "1 passed" in run_pytest(tmp_path)


def test_the_option_points_fixtures_and_suites_at_a_device(tmp_path, emulated_ips):
    (tmp_path / "test_mine.py").write_text(
        "from glucopulse.emulators.testing import SensorContract\n"
        "class TestMine(SensorContract):\n"
        "    address = 'emu://ips?no_such_option=1'\n"
        "def test_describes_mine(emulated_ips):\n"
        "    assert emulated_ips.device.device.emulator is None\n"
    )
    given = ["--glucopulse-device", emulated_ips.serve()]
    suites = ["test_mine.py", "--pyargs", "glucopulse.emulators.testing"]
    output = run_pytest(tmp_path, *suites, *given, "-k", "describes or since", "--rootdir", ".")
    assert "3 passed, 1 skipped" in output
    assert "without channels" in output
    assert "without -n" in run_pytest(tmp_path, *given, "-n2", plugins=["xdist.plugin"])


def test_the_tests_in_the_guide_pass(tmp_path):
    blocks = BLOCK.findall((ROOT / "docs" / "qa.md").read_text(encoding="utf-8"))
    guide = "".join(code for language, code in blocks if language == "python")
    (tmp_path / "test_guide.py").write_text(guide)
    summary = run_pytest(tmp_path, "--strict-markers").splitlines()[-1]
    assert summary.startswith(f"{guide.count('def test_')} passed in")
