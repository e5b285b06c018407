"""`emulate --hci`, with a virtual controller behind a real transport."""

import asyncio

import pytest

from glucopulse.emulators.ble.backend import Computer
from glucopulse.emulators.ble.radio import LOOPBACK, Radio
from glucopulse.sdk import Address, DeviceError, InputError, open_device
from glucopulse.sdk.devices.opening import create_emulator, serve_emulator


async def test_a_meter_on_an_adapter_serves_until_that_goes():
    radio = Radio()
    transport = f"tcp-client:{LOOPBACK}:{await radio.serve()}"
    emulator = create_emulator(Address.parse(f"emu://meter?speed=0&ble_address=1&hci={transport}"))

    async def use():
        async with serve_emulator(emulator) as address:
            assert address == "meter://F0:EE:00:00:00:01?emulator_speed=0"
            async with open_device(address, **Computer(radio, 247, None).backends()) as meter:
                emulator.peripheral.drop_link()
                assert (await meter.record(2)).lost_samples == 0
                assert meter.reconnects == 1
            radio.close()
            while emulator.failure is None:
                await asyncio.sleep(0.01)

    with pytest.raises(DeviceError, match="has gone"):
        await use()


@pytest.mark.parametrize(
    ("transport", "status"),
    [("", 2), ("dongle", 2), ("usb", 2), ("file:notes.txt", 2), ("serial:./absent", 3)],
)
def test_an_unusable_transport_is_explained(cli, tmp_path, monkeypatch, transport, status):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    result = cli("emulate", "meter", "--hci", transport)
    assert (result.status, result.out) == (status, "")
    assert (tmp_path / "notes.txt").read_text() == "mine"


async def test_an_address_cannot_take_an_adapter():
    with pytest.raises(InputError, match="emulate meter --hci"):
        async with open_device("emu://meter?hci=dongle"):
            pass
