import numpy as np
import pytest

from glucopulse.drivers.capture import read_capture
from glucopulse.drivers.polar import PolarDriver
from glucopulse.emulators.testing import SensorContract
from glucopulse.sdk import DeviceError, open_device
from glucopulse.sdk.features import analyze_recording


class TestH10(SensorContract):
    address = "emu://polar?speed=0&model=h10"
    failing_address = f"{address}&faults=in-charger"


async def record(options, seconds=20, **arguments):
    async with open_device(f"emu://polar?speed=0&{options}", **arguments) as device:
        return await device.record(seconds)


@pytest.mark.parametrize(
    ("model", "start"),
    [
        ("verity-sense", "02 01 00 01 37 00 01 01 16 00 04 01 04"),
        ("h10", "02 00 00 01 82 00 01 01 0e 00"),
    ],
)
async def test_a_pulse_comes_after_the_usual_start_command(model, start, tmp_path):
    recording = await record(f"model={model}", capture=tmp_path / "link")
    sent = [e.data.hex(" ") for e in read_capture(tmp_path / "link") if e.happening == "sent"]
    assert sent[-2:] == [start, f"03 {start[3:5]}"]
    first = analyze_recording(recording).channels[0]
    assert first.usable
    assert 50 < first.heart_rate_bpm < 100


@pytest.mark.parametrize("faults", ["", "drop=0.2&duplicate=0.2&cut=0.1", "faults=drop-link@9"])
async def test_every_sample_is_in_its_place_or_counted_lost(faults, tmp_path):
    values = np.random.default_rng(0).integers(-(2**15), 2**15, (1500, 4))
    np.savetxt(tmp_path / "r.csv", values, "%d", ",", header="a,b,c,d", comments="")
    recording = await record(f"replay={tmp_path / 'r.csv'}&rate=55&{faults}")
    arrived = ~np.isnan(recording.values[:, 0])
    assert np.array_equal(recording.values[arrived], values[:1100][arrived])
    assert arrived.mean() > 0.5
    assert arrived.all() == (not faults)


async def test_the_rate_is_the_one_delivered_and_not_the_one_announced():
    recording = await record("announced_rate=135")
    assert (recording.rate_hz, recording.lost_samples) == (55, 0)


@pytest.mark.parametrize("fault", ["clock-reset", "taken-off"])
async def test_a_break_in_the_sensors_time_is_a_short_gap(fault):
    assert 0 < (await record(f"faults={fault}@9")).lost_samples < 5 * 55


@pytest.mark.parametrize(
    ("options", "remedy"), [("faults=in-charger", "charger"), ("mtu=23", "adapter")]
)
async def test_a_refusal_says_what_to_do(options, remedy):
    with pytest.raises(DeviceError, match=remedy):
        await record(options)


async def test_a_scan_finds_it_though_it_does_not_advertise_the_service():
    async with open_device("emu://polar?speed=0") as device:
        await device.driver.disconnect()
        backend = device.emulator.driver_arguments()["scanner_backend"]
        (found,) = await PolarDriver.scan(0.3, network=False, scanner_backend=backend)
    assert found.address == str(device.driver.address)


async def test_the_id_printed_on_the_sensor_finds_it():
    async with open_device("emu://polar?speed=0") as device:
        await device.driver.disconnect()
        backends = device.emulator.driver_arguments()
        async with open_device("polar://e0000000", clock=device.clock, **backends) as by_id:
            assert by_id.info.serial == "E0000000"
