"""The NDT driver against the emulated AcqKnowledge."""

import asyncio
import copy
import socket
import sys
import xmlrpc.client

import numpy as np
import pytest

from glucopulse.drivers.biopac import control, ndt
from glucopulse.sdk import DeviceError, InputError, Status, StatusKind, open_device
from glucopulse.sdk.files import read_recording
from tests.drivers.elsewhere import served_elsewhere

both_modes = pytest.mark.parametrize("mode", ["single", "multiple"])


def emulated(options=""):
    return open_device(f"emu://biopac?speed=0&rate=200&{options}")


async def record(options="", seconds=4):
    async with emulated(options) as device:
        return await device.record(seconds)


async def failure_of(device, seconds=4):
    with pytest.raises(DeviceError) as raised:
        await device.record(seconds)
    return raised.value


async def test_the_emulator_lists_its_methods_as_the_vendors_client_first_asks():
    async with emulated() as device:
        with xmlrpc.client.ServerProxy(f"http://{device.driver.address.target}/RPC2") as server:
            methods = await asyncio.to_thread(server.system.listMethods)
            assert {"acq.toggleAcquisition", "acq.changeDataType"} < set(methods)
            assert await asyncio.to_thread(server.acq.getMPUnitType) == 150


@both_modes
async def test_mixed_rates_come_on_one_grid(mode):
    full, mixed = await record(), await record(f"mode={mode}&divider=8")
    assert [(c.kind, c.native_rate_hz) for c in mixed.channels] == [("ecg", None), ("ppg", 25)]
    np.testing.assert_array_equal(mixed.values[:, 0], full.values[:, 0])
    np.testing.assert_array_equal(mixed.values[:, 1], full.values[::8, 1].repeat(8))


@pytest.mark.parametrize(("only", "error"), [("float", 1e-6), ("short", 2e-4)])
async def test_a_channel_that_refuses_doubles_is_read_in_its_own_format(only, error):
    recording = await record(f"format={only}")
    np.testing.assert_allclose(recording.values, (await record()).values, atol=error)


async def test_recordings_repeat_and_leave_the_server_as_it_was():
    async with emulated() as device:
        server = device.emulator
        before = copy.deepcopy((server.settings, server.channel_settings))
        for _ in range(3):
            await device.record(2)
            assert not server.acquiring
        assert device.clock.elapsed() == 6
    assert (server.settings, server.channel_settings) == before


async def test_a_real_file_is_replayed_unchanged(real_data):
    path = real_data / "biopac" / "ecg-ppg.acq"
    async with open_device(f"emu://biopac?speed=0&replay={path}") as device:
        recording = await device.record(60)
    original = read_recording(path)
    np.testing.assert_array_equal(recording.values, original.values)
    assert recording.rate_hz == original.rate_hz
    assert [c.kind for c in recording.channels] == [c.kind for c in original.channels]


async def test_from_another_process_through_dropped_links():
    expected = await record(seconds=12)
    options = "speed=0&rate=200&mode=multiple&faults=drop-link@3,drop-link@7"
    with served_elsewhere(f"emu://biopac?{options}") as address:
        async with open_device(address) as device:
            np.testing.assert_array_equal((await device.record(12)).values, expected.values)
            assert device.reconnects == 2


@both_modes
async def test_a_broken_link_leaves_a_gap_and_moves_no_sample(mode):
    recording = await record(f"mode={mode}&faults=drop-link@2")
    kept = ~np.isnan(recording.values)
    assert recording.lost_samples == 20
    np.testing.assert_array_equal(recording.values[kept], (await record()).values[kept])


async def test_a_stall_loses_nothing_and_raises_no_alarm():
    recording = await record("faults=silent@1+6", 15)
    np.testing.assert_array_equal(recording.values, (await record(seconds=15)).values)
    assert recording.rate_fault is None


async def test_someone_elses_recording_is_left_running_and_unchanged():
    async with emulated("faults=busy") as device:
        server = device.emulator
        assert (await failure_of(device)).reason == "already-recording"
        assert not any(each["DataDeliveryEnabled"] for each in server.channel_settings)
    assert server.acquiring


async def test_an_operators_stop_keeps_the_data_and_is_not_undone():
    async with emulated("faults=operator-stop@2") as device:
        error = await failure_of(device)
    assert (error.reason, len(device.recorded().values)) == ("acquisition-stopped", 400)
    assert not device.emulator.acquiring


async def test_a_recording_that_an_operator_began_in_place_of_ours_is_left_running():
    async with emulated() as device:
        await anext(device.events())
        await device.emulator.toggle()
        await device.emulator.toggle()
    assert device.emulator.acquiring


async def test_a_recording_that_began_while_our_link_was_broken_is_left_running():
    async with emulated("faults=drop-link@1") as device:
        events = device.events()
        while not isinstance(await anext(events), Status):
            pass
        await device.emulator.toggle()
        await device.emulator.toggle()
        assert (await anext(events)).kind is StatusKind.RECONNECTED
        with pytest.raises(DeviceError, match="already recording"):
            await anext(events)
    assert device.emulator.acquiring


async def test_a_cancelled_recording_stops_our_acquisition():
    async with emulated() as device:
        recording = asyncio.create_task(device.record(3600, lambda _: recording.cancel()))
        await asyncio.wait([recording])
        assert recording.cancelled()
        assert not device.emulator.acquiring


async def test_a_dialog_that_blocks_the_start(monkeypatch):
    async with emulated("faults=dialog") as device:
        monkeypatch.setattr(control, "_ANSWER_S", 1.5)
        assert "dialog" in str(await failure_of(device))
        assert device.reconnects == 0


async def test_a_firewall_is_named_and_our_acquisition_stopped(monkeypatch):
    monkeypatch.setattr(ndt, "_SILENCE_S", 0.1)
    async with emulated("faults=firewall") as device:
        assert "firewall" in str(await failure_of(device))
        assert not device.emulator.acquiring


@pytest.mark.skipif(sys.platform != "linux", reason="needs a second loopback address")
async def test_data_is_accepted_from_the_named_host_only(monkeypatch):
    expected = await record()
    async with emulated() as device:
        server, start = device.emulator, device.emulator.toggle

        async def start_after_a_stranger():
            if not server.acquiring:
                listener = ("127.0.0.1", server.settings["SingleConnectionModePort"])
                with socket.create_connection(listener, source_address=("127.0.0.2", 0)) as other:
                    other.sendall(bytes(1600))
            await start()

        monkeypatch.setattr(server, "toggle", start_after_a_stranger)
        np.testing.assert_array_equal((await device.record(4)).values, expected.values)
        assert not server.acquiring


async def test_kinds_are_recognised_and_can_be_overridden(tmp_path):
    (path := tmp_path / "a.csv").write_text("EDA - PPGED-R,PPG100C,ECG100C,Finger\n1,2,3,4\n")

    async def kinds(option=""):
        return [c.kind for c in (await record(f"replay={path}&{option}")).channels]

    assert await kinds() == ["other", "ppg", "ecg", "other"]
    assert await kinds("channels=finger:ppg,A2:other") == ["other", "other", "ecg", "ppg"]
    with pytest.raises(InputError, match=r"A4 \(Finger\)"):
        await kinds("channels=Toe:ppg")
