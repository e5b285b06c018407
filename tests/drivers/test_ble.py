import asyncio

import pytest
from bleak.backends.scanner import BaseBleakScanner
from bleak.exc import BleakBluetoothNotAvailableError, BleakDBusError, BleakError
from bleak.exc import BleakBluetoothNotAvailableReason as Why

from glucopulse.drivers import ble_link
from glucopulse.drivers.meter import MeterDriver
from glucopulse.protocols.meter import COMMAND_UUID
from glucopulse.sdk import Address, DeviceError, InputError, LinkLostError, open_device
from glucopulse.sdk.devices.opening import create_emulator


@pytest.fixture
async def backends():
    emulator = create_emulator(Address.parse("emu://meter?speed=0&serial=Kitchen&ble_address=1"))
    await emulator.start(shared=False)
    yield emulator.driver_arguments()
    await emulator.stop()


def scanner_that(start):
    class Scanner(BaseBleakScanner):
        def __init__(self, callback, uuids, *_, **__):
            super().__init__(callback, uuids)

        async def start(self):
            start()

        async def stop(self):
            pass

    return Scanner


async def test_a_scan_lists_only_devices_with_the_drivers_service(backends):
    class OtherDriver(MeterDriver):
        service = "1808"

    scanner = backends["scanner_backend"]
    (found,), others = await asyncio.gather(
        *(d.scan(0.5, network=False, scanner_backend=scanner) for d in (MeterDriver, OtherDriver))
    )
    assert (found.address, others) == ("meter://F0:EE:00:00:00:01", [])
    assert found.description.startswith("Kitchen")


async def test_overlapping_scans_share_one():
    starts = []
    scanner = scanner_that(lambda: starts.append(1))
    for expected in (1, 2):
        scans = (MeterDriver.scan(0.01, network=False, scanner_backend=scanner) for _ in range(3))
        await asyncio.gather(*scans)
        assert len(starts) == expected


@pytest.mark.parametrize("target", ["kitchen", "f0:ee:00:00:00:01"])
async def test_a_device_opens_by_name_or_address(backends, target):
    async with open_device(f"meter://{target}", **backends) as device:
        assert await device.driver.link.read_text("2A25") == device.info.serial == "Kitchen"


async def test_a_device_that_is_not_there_is_not_tried_again(backends, monkeypatch):
    monkeypatch.setattr(ble_link, "_SEARCH_S", 0.1)
    with pytest.raises(DeviceError, match="glucopulse scan") as failure:
        async with open_device("meter://bathroom", **backends):
            pass
    assert not isinstance(failure.value, LinkLostError)
    with pytest.raises(InputError, match="address or name"):
        async with open_device("meter://", **backends):
            pass


async def test_commands_need_pairing(backends):
    async with open_device("meter://kitchen", **backends) as device:
        link = device.driver.link
        await link.connect(pair=False)
        with pytest.raises(DeviceError, match="needs pairing"):
            await link.write(COMMAND_UUID, b"\x03\x00")


async def test_a_lost_link_ends_any_wait():
    async with open_device("emu://meter?speed=0") as device:
        asyncio.get_running_loop().call_soon(device.emulator.peripheral.drop_link)
        with pytest.raises(LinkLostError, match="dropped"):
            async with device.driver.link.watch():
                await asyncio.Event().wait()


@pytest.mark.parametrize(
    ("error", "reason"),
    [
        (BleakBluetoothNotAvailableError("", Why.NO_BLUETOOTH), "no-bluetooth"),
        (BleakBluetoothNotAvailableError("", Why.POWERED_OFF), "bluetooth-off"),
        (BleakBluetoothNotAvailableError("", Why.DENIED_BY_USER), "bluetooth-denied"),
        (BleakDBusError("org.freedesktop.DBus.Error.ServiceUnknown", []), "no-bluetooth-service"),
        (FileNotFoundError(), "no-bluetooth-service"),
        (PermissionError(), "bluetooth-denied"),
        (BleakError("odd"), "bluetooth-unusable"),
    ],
)
async def test_unusable_bluetooth_is_explained(error, reason):
    def fail():
        raise error

    with pytest.raises(DeviceError) as failure:
        async with open_device("meter://any", scanner_backend=scanner_that(fail)):
            pass
    assert failure.value.reason == reason


async def test_cancelling_an_opening_at_any_step_is_quiet():
    async def open_and_wait():
        async with open_device("emu://meter?speed=0"):
            await asyncio.Event().wait()

    complaints = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: complaints.append(context))
    for steps in range(1, 60):
        opening = asyncio.create_task(open_and_wait())
        for _ in range(steps):
            await asyncio.sleep(0)
        opening.cancel()
        with pytest.raises(asyncio.CancelledError):
            await opening
    assert complaints == []
