"""The driver against the emulated board, through a pseudo-terminal."""

from functools import cache

import numpy as np
import pytest

from glucopulse.sdk import DeviceError, Gap, InputError, Status, open_blocking, open_device

pytest.importorskip("termios")


async def record(options="", seconds=6):
    events = []
    async with open_device(f"emu://serial?speed=0&{options}") as device:
        recording = await device.record(seconds, events.append)
    return recording, events


def said(events):
    return " ".join(event.detail for event in events if isinstance(event, Status))


@cache
def clean_values():
    with open_blocking("emu://serial?speed=0") as board:
        return board.record(12).values


def check_against_a_clean_run(recording):
    """Whatever came is the right value in the right place. Returns which rows were lost."""
    clean = clean_values()[: len(recording.values)]
    lost = np.isnan(recording.values[:, 0])
    assert recording.values[~lost].tolist() == clean[~lost].tolist()
    return lost


@pytest.mark.parametrize(
    ("form", "clock"),
    [("plotter", "none"), ("brackets", "micros"), ("json", "counter"), ("bare", "micros")],
)
async def test_every_form_gives_the_same_samples(form, clock):
    recording, events = await record(f"format={form}&clock={clock}", 2)
    assert not check_against_a_clean_run(recording).any()
    assert recording.rate_hz == 100
    assert ("cannot be counted" in said(events)) == (clock == "none")


async def test_a_replay_comes_out_unchanged_in_every_stream(tmp_path):
    values = np.random.default_rng(1).normal(size=(300, 2)) * [1e-7, 1e4]
    np.savetxt(tmp_path / "a.csv", values, delimiter=",", header="660nm,ecg", comments="")
    async with open_device(f"emu://serial?speed=0&replay={tmp_path}/a.csv&rate=128") as device:
        for _ in range(2):
            recording = await device.record(60)
            assert recording.values.tolist() == values.tolist()
    assert [c.name for c in recording.channels] == ["660nm", "ecg"]
    assert recording.rate_hz == 128


@pytest.mark.parametrize(
    "options",
    ["clock=counter&uptime=652", "clock=millis&uptime=4294964", "clock=micros&uptime=4292"],
)
async def test_loss_is_counted_exactly_across_a_wrap(options):
    recording, events = await record(f"{options}&drop=0.05&duplicate=0.02&seed=0")
    assert 15 < check_against_a_clean_run(recording).sum() < 50
    assert all(event.exact for event in events if isinstance(event, Gap))


@pytest.mark.parametrize("form", ["named", "brackets", "json", "bare"])
async def test_cut_and_merged_lines_become_gaps(form):
    recording, _ = await record(f"format={form}&corrupt=0.03", 12)
    assert 20 < check_against_a_clean_run(recording).sum() < 80


@pytest.mark.parametrize("clock", ["none", "counter", "millis"])
@pytest.mark.parametrize("fault", ["reset@3", "silent@3%2B1.5", "drop-link@3"])
async def test_an_outage_leaves_a_gap_and_moves_no_sample(clock, fault):
    recording, _ = await record(f"clock={clock}&faults={fault}")
    lost = np.flatnonzero(check_against_a_clean_run(recording))
    assert lost.tolist() == list(range(300, 310 if "link" in fault else 450))


@pytest.mark.parametrize("clock", ["none", "counter", "millis"])
async def test_sample_averaging_does_not_pass_for_the_stated_rate(clock):
    recording, events = await record(f"rate=100&averaging=4&clock={clock}", 10)
    assert recording.rate_hz == pytest.approx(25)
    assert "25 Hz" in said(events)
    assert (recording.rate_fault is None) == (clock == "millis")


@pytest.mark.parametrize(("baud", "host"), [(9600, 115200), (115200, 9600), (57600, 115200)])
async def test_a_wrong_baud_rate_is_named_with_the_right_one(baud, host):
    with pytest.raises(DeviceError, match=f"baud={baud} ") as raised:
        await record(f"baud={baud}&host_baud={host}&rate=25")
    assert raised.value.reason == "wrong-baud"


async def test_unplugging_keeps_what_had_arrived():
    async with open_device("emu://serial?speed=0&faults=unplug@3") as device:
        with pytest.raises(DeviceError, match="unplugged"):
            await device.record(10)
    assert len(check_against_a_clean_run(device.recorded())) == 300


async def test_a_later_recording_is_fresh_and_rightly_dated():
    async with open_device("emu://serial?speed=0") as device:
        first = await device.record(2)
        device.clock.skip(3600)
        before = device.clock.now()
        second = await device.record(2)
    assert abs((first.start - device.clock.started).total_seconds()) < 0.02
    assert abs((second.start - before).total_seconds()) < 0.02


def test_signal_faults_and_the_fixture(emulated_serial):
    values = emulated_serial.fault("gain-step", at=2).device.record(3).values
    assert values[200] / values[199] == pytest.approx([1, 0.5], rel=0.02)


@pytest.mark.parametrize("address", ["serial://", "serial://x?rate=0", "serial://x?baud=fast"])
async def test_bad_addresses_are_refused(address):
    with pytest.raises(InputError):
        async with open_device(address):
            pass
