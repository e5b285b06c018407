"""The driver against the emulated sensors, through a pseudo-terminal."""

import numpy as np
import pytest

from glucopulse.emulators.ips import source
from glucopulse.emulators.person import VirtualPerson
from glucopulse.protocols import hk
from glucopulse.sdk import DeviceError, Gain, InputError, Samples, Status, StatusKind, open_device
from tests.drivers.elsewhere import served_elsewhere

pytest.importorskip("termios")
every_model = pytest.mark.parametrize("model", hk.MODELS)
both_protocols = pytest.mark.parametrize("model", ["hkg-07c-plus", "hkg-07c"])


def emulated(model="hkg-07c-plus", options=""):
    return open_device(f"emu://ips?speed=0&model={model}&{options}")


async def pulse(model, options="", seconds=10, on_event=None):
    async with emulated(model, options) as device:
        return (await device.record(seconds, on_event)).values[:, 0]


@pytest.mark.parametrize("name", ["capture-1.bin", "capture-2.bin"])
@pytest.mark.parametrize(("option", "rate_hz"), [("", 200), ("rate=202.3", 202.3)])
async def test_real_captures_come_out_sample_for_sample(real_data, name, option, rate_hz):
    path = real_data / "hkg-07c-plus" / name
    async with emulated(options=f"replay={path}&{option}") as device:
        recording = await device.record(600)
    assert recording.values[:, 0].tolist() == list(path.read_bytes())
    assert (recording.rate_hz, recording.rate_fault) == (pytest.approx(rate_hz), None)


async def test_a_real_capture_from_another_process(real_data):
    path = real_data / "hkg-07c-plus" / "capture-1.bin"
    with served_elsewhere(f"emu://ips?replay={path}&rate=202.3&speed=0") as address:
        async with open_device(address) as device:
            recording = await device.record(600)
    assert recording.values[:, 0].tolist() == list(path.read_bytes())
    assert recording.rate_hz == 202.3


async def test_data_that_looks_like_echoes_is_kept_here_and_from_another_process(tmp_path):
    data = bytes.fromhex("2032 2032 2033 2034 2031 0D0A 1113 03") * 300 + b"\x20"
    (path := tmp_path / "capture.bin").write_bytes(data)
    here = f"emu://ips?replay={path}&speed=0"
    with served_elsewhere(here) as elsewhere:
        for address in (here, elsewhere, elsewhere):
            async with open_device(address) as device:
                for seconds in (3, 600):
                    values = (await device.record(seconds)).values[:, 0]
                    assert values.tolist() == list(data[: 200 * seconds])


async def test_a_framed_model_replays_a_capture_or_a_recording(tmp_path):
    (tmp_path / "a.bin").write_bytes(bytes.fromhex("FFCB05A7A003FF FFCB05FFA0005A"))
    (tmp_path / "a.csv").write_text("ppg\n1023\n90\n")
    for name in ("a.bin", "a.csv"):
        assert list(await pulse("hkg-07c", f"replay={tmp_path / name}&rate=200")) == [1023, 90]
    with pytest.raises(InputError, match="whole numbers from 0 to 255"):
        await pulse("hkg-07c-plus", f"replay={tmp_path / 'a.csv'}&rate=200")


@every_model
async def test_many_recordings_are_clean_and_repeat_for_a_seed(model):
    async def run():
        async with emulated(model, "seed=4&rate=202.3") as device:
            recordings = []
            for _ in range(4):
                recordings.append(await device.record(8))
                device.clock.skip(900)
            assert device.reconnects == 0
            return [
                (r.start - device.clock.started, r.rate_hz, r.values.tolist()) for r in recordings
            ]

    first = await run()
    assert first == await run()
    for _, rate_hz, values in first:
        assert rate_hz == pytest.approx(202.3)
        assert np.abs(np.diff(values, axis=0)).max() < 0.08 * hk.MODELS[model].largest_sample


@pytest.mark.parametrize("seed", range(12))
def test_the_default_gain_uses_the_range_without_clipping(seed):
    swing = source.pulse_waveform(VirtualPerson(seed), 50, 40_000 * seed).rows(0, 3000)
    counts = source.amplify(swing, source.DEFAULT_GAIN, hk.MODELS["hkg-07c-plus"])
    assert 0 < counts.min() < 70
    assert 185 < counts.max() < 255


@every_model
async def test_gain_scales_the_pulse_and_is_never_clipped_to_fit(model):
    async with emulated(model) as device:
        gain, spreads = device.ability(Gain), []
        for level in (2, 5):
            await gain.set_gain(0, level)
            spreads.append((await device.record(4)).values.std())
        assert spreads[1] / spreads[0] == pytest.approx(1.3**3, rel=0.02)
        for channel, level in ((0, gain.gain_levels().stop), (0, -1), (1, 3)):
            with pytest.raises(InputError, match="gain levels"):
                await gain.set_gain(channel, level)


@both_protocols
async def test_setting_the_gain_during_a_stream_adds_no_samples(model):
    expected, values = await pulse(model, seconds=3), []
    async with emulated(model) as device:
        async for event in device.events():
            values += event.values[:, 0].tolist()
            if len(values) >= len(expected):
                break
            await device.ability(Gain).set_gain(0, source.DEFAULT_GAIN)
    assert values[: len(expected)] == expected.tolist()


@both_protocols
async def test_unplugged_mid_frame_keeps_the_earlier_data(model):
    async with emulated(model, "faults=unplug@3") as device:
        with pytest.raises(DeviceError, match="unplugged") as raised:
            await device.record(10)
    assert raised.value.reason == "unplugged"
    assert device.recorded().values[:, 0].tolist() == list(await pulse(model, seconds=3))


@both_protocols
async def test_replugging_leaves_gaps_moves_no_sample_and_restores_the_gain(model):
    async with emulated(model, "disconnect_every=3") as device:
        await device.ability(Gain).set_gain(0, 3)
        values = (await device.record(10)).values[:, 0]
        assert device.reconnects == 3
    async with emulated(model) as device:
        await device.ability(Gain).set_gain(0, 3)
        expected = (await device.record(10)).values[:, 0]
    kept = ~np.isnan(values)
    assert 0.9 < kept.mean() < 1
    assert values[kept].tolist() == expected[kept].tolist()


@both_protocols
async def test_deaf_for_two_seconds_then_boot_noise(model):
    async with emulated(model, "boot=2") as device:
        values = (await device.record(3)).values[:, 0]
        assert device.info.serial is not None
    assert values.tolist() == list(await pulse(model, seconds=3))


async def test_corrupt_frames_are_counted_and_move_no_sample():
    events = []
    values = await pulse("hk-2000c", "corrupt=0.02", on_event=events.append)
    kept = ~np.isnan(values)
    assert values[kept].tolist() == (await pulse("hk-2000c"))[kept].tolist()
    rejected = [e for e in events if isinstance(e, Status) and e.kind is StatusKind.REJECTED_DATA]
    assert sum(event.value for event in rejected) == (~kept).sum() > 20


async def test_a_hole_in_the_bytes_becomes_a_gap():
    values = await pulse("hkg-07c-plus", "faults=silent@5+3", seconds=12)
    assert np.isnan(values[1000:1600]).all()
    assert 600 <= np.isnan(values).sum() <= 800


async def test_a_sensor_far_off_its_rate_is_flagged():
    async with emulated(options="rate=55") as device:
        assert "delivers 55 Hz" in (await device.record(10)).rate_fault


async def test_finger_off_reads_zero():
    values = await pulse("hkg-07c-plus", "faults=finger-off@2+1", seconds=4)
    assert np.flatnonzero(values == 0).tolist() == list(range(400, 600))


async def test_real_time_gives_the_same_samples_as_flat_out():
    events = []
    async with open_device("emu://ips") as device:
        recording = await device.record(0.5, events.append)
    assert all(isinstance(event, Samples) for event in events)
    assert recording.values[:, 0].tolist() == list(await pulse("hkg-07c-plus", seconds=0.5))


@pytest.mark.parametrize(
    "address",
    [
        "emu://ips?model=hkg-07d",
        "emu://ips?corrupt=0.1",
        "emu://ips?mtu=23",
        "emu://ips?replay=absent.bin",
        "ips://",
        "ips://absent?gain=10",
    ],
)
async def test_bad_addresses_are_refused(address):
    with pytest.raises(InputError):
        async with open_device(address):
            pass
