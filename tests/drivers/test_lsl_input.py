"""The driver against real liblsl outlets, on loopback only."""

import asyncio
import sys
import uuid
from importlib.util import find_spec

import numpy as np
import pytest

from glucopulse.drivers.lsl import LslDriver
from glucopulse.sdk import DeviceError, InputError, open_device
from glucopulse.sdk.devices.lsl_scope import confine_lsl, is_lsl_confined
from tests.drivers.elsewhere import served_elsewhere

pytestmark = pytest.mark.skipif(find_spec("pylsl") is None, reason="the extra lsl is not installed")


@pytest.fixture(autouse=True)
def lsl():
    confine_lsl()
    import pylsl

    return pylsl


@pytest.fixture
def name():
    return f"Ann's band {uuid.uuid4().hex[:8]}"


async def values(options=""):
    async with open_device(f"emu://lsl?speed=0&{options}") as device:
        return (await device.record(6)).values


@pytest.mark.parametrize(("options", "lost"), [("", 300), ("&rate=50", 0)])
async def test_a_wrong_nominal_rate_and_channels_that_are_no_signal(lsl, name, options, lost):
    stream = lsl.StreamInfo(name, "PPG", 4, 100, "int32", "band-8")
    stream.set_channel_labels(["A13", "nSeq", "Timestamp", "Ambient"])
    outlet, events = lsl.StreamOutlet(stream), []
    async with open_device(f"lsl://{name}?source=band-8{options}") as device:
        recording = asyncio.ensure_future(device.record(6, events.append))
        assert await asyncio.to_thread(outlet.wait_for_consumers, 30)
        for n in range(600):
            outlet.push_sample([n] * 4, 1000 + n / 50)
        recording = await recording
    assert [c.kind for c in recording.channels] == ["ppg", "other", "other", "other"]
    assert recording.lost_samples == lost
    assert any("add ?rate=" in getattr(event, "detail", "") for event in events) == bool(lost)


async def test_an_outlet_of_pylsl_alone(lsl, name):
    stream = lsl.StreamInfo(name, "PPG", 4, 64, "int32", "band-7")
    stream.set_channel_labels(["Red", "Ch2", "Ch2", "Temp"])
    stream.desc().child("channels").child("channel").append_child_value("wavelen", "660")
    outlet = lsl.StreamOutlet(stream)
    sent = np.arange(400).reshape(100, 4)
    async with open_device(f"lsl://{name}?source=band-7") as device:
        recording = asyncio.ensure_future(device.record(1))
        assert await asyncio.to_thread(outlet.wait_for_consumers, 30)
        for n in (n for n in range(100) if n not in (20, 21, 22)):
            outlet.push_sample(sent[n].tolist(), 1000 + n / 64)
        recording = await recording
    assert [(c.name, c.kind, c.wavelength_nm) for c in recording.channels] == [
        ("red", "ppg", 660),
        ("Ch2", "ppg", None),
        ("Ch2 3", "ppg", None),
        ("Temp", "other", None),
    ]
    expected = sent[:64].astype(float)
    expected[20:23] = np.nan
    np.testing.assert_array_equal(recording.values, expected)
    assert (recording.rate_hz, recording.device_id) == (64, "band-7")


@pytest.mark.parametrize(
    ("options", "least", "most"),
    [
        ("drop=0.05", 15, 50),
        ("jitter=0.1", 0, 0),
        ("faults=silent@2%2B1", 100, 100),
        ("faults=drop-link@2", 10, 10),
    ],
)
async def test_gaps_come_from_the_time_stamps(options, least, most):
    got, clean = await values(options), await values()
    lost = np.isnan(got[:, 0])
    assert least <= lost.sum() <= most
    assert got[~lost].tolist() == clean[~lost].tolist()


async def test_a_replay_from_another_process(tmp_path):
    sent = np.random.default_rng(0).normal(size=300)
    np.savetxt(tmp_path / "a.csv", sent, header="ecg", comments="")
    with served_elsewhere(f"emu://lsl?replay={tmp_path}/a.csv&rate=130&speed=0") as address:
        assert "scope=machine" in address
        async with open_device(address) as device:
            assert (await device.record(60)).values[:, 0].tolist() == sent.tolist()


def test_signal_faults_and_the_fixture(emulated_lsl):
    got = emulated_lsl.fault("gain-step", at=1).device.record(2).values
    assert got[100] / got[99] == pytest.approx([1, 1, 1, 0.5], rel=0.02)


@pytest.mark.parametrize(("fault", "why"), [("irregular", "no regular rate"), ("strings", "text")])
async def test_what_is_no_waveform_is_refused(fault, why):
    with pytest.raises(InputError, match=why):
        await values(f"faults={fault}")


async def test_absent_and_ambiguous_names_and_scan(lsl, name):
    outlets = [lsl.StreamOutlet(lsl.StreamInfo(name, "ECG", 1, 130, "float32", s)) for s in "ab"]
    with pytest.raises(DeviceError, match=name):
        async with open_device("lsl://absent?wait=1"):
            pass
    with pytest.raises(InputError, match="'a', 'b'"):
        async with open_device(f"lsl://{name}"):
            pass
    assert await LslDriver.scan(1, network=False) == []
    found = sorted(
        f.address for f in await LslDriver.scan(1, network=True) if name[-8:] in f.address
    )
    assert len(found) == len(outlets)
    async with open_device(found[1]) as device:
        assert (device.info.serial, device.info.channels[0].kind) == ("b", "ecg")


@pytest.mark.parametrize(
    "settings",
    [
        "",
        "[multicast]\nResolveScope = link",
        "[multicast]\nResolveScope = machine\nTTLOverride = 1",
    ],
)
def test_confining_is_refused_once_it_is_too_late(monkeypatch, tmp_path, settings):
    assert is_lsl_confined()
    assert "pylsl" in sys.modules
    (tmp_path / "lsl_api.cfg").write_text(settings)
    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "lsl_api.cfg"))
    with pytest.raises(InputError, match="loaded already"):
        confine_lsl()
