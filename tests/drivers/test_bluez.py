"""What we ask of BlueZ, against a stand-in for its D-Bus. tests/system/bluez has the real one."""

import asyncio
import sys
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest
from bleak.backends.device import BLEDevice
from bleak.exc import BleakBluetoothNotAvailableError, BleakDBusError
from bleak.exc import BleakBluetoothNotAvailableReason as Why

from glucopulse.drivers import ble, ble_link
from glucopulse.drivers.ble_passkey import PasskeyQuestion
from glucopulse.drivers.ble_system import Stack
from glucopulse.drivers.meter import MeterDriver
from glucopulse.protocols.meter import COMMAND_UUID, SERVICE_UUID
from glucopulse.sdk import Address, DeviceError, LinkLostError, open_device
from glucopulse.sdk.devices.opening import create_emulator

if sys.platform != "linux":
    pytest.skip("BlueZ is Linux's", allow_module_level=True)

from dbus_fast import Message, Variant

from glucopulse.drivers import ble_bluez

ADDRESS = "F0:EE:00:00:00:01"
PATH = "/org/bluez/hci0/dev_F0_EE_00_00_00_01"
BLUEZ = ":1.1"


class Bus:
    def __init__(self):
        self.calls, self.answers = [], []
        self.device = {"Address": ADDRESS, "Connected": False, "UUIDs": [SERVICE_UUID]}
        self.data = {"Service": f"{PATH}/service1", "Notifying": False}
        self.questions = []
        self._sent = asyncio.Queue()

    def add_message_handler(self, handler):
        self._agent = handler

    async def send(self, message):
        self._sent.put_nowait(message)

    async def call(self, call):
        self.calls.append(call.member)
        call.serial = 1
        reply = Message.new_method_return(call)
        reply.sender = BLUEZ
        if call.member == "Get":
            reply.body = [Variant("q", 247)]
        elif call.member == "GetManagedObjects":
            service = {"Device": PATH, "UUID": SERVICE_UUID}
            reply.body = [{
                PATH: {"org.bluez.Device1": self.device},
                f"{PATH}/service1": {"org.bluez.GattService1": service},
                f"{PATH}/service1/char2": {"org.bluez.GattCharacteristic1": self.data},
            }]  # fmt: skip
        elif call.member == "Pair":
            for sender, member, device in self.questions:
                question = Message(
                    None, "/glucopulse/agent", "org.bluez.Agent1", member,
                    sender=sender, signature="o", body=[device], serial=1,
                )  # fmt: skip
                answer = self._agent(question)
                answer = await self._sent.get() if answer is True else answer
                self.answers.append(answer.error_name or answer.body)
        return reply


@pytest.fixture
def bus(monkeypatch):
    bus = Bus()

    @asynccontextmanager
    async def system_bus():
        yield bus

    monkeypatch.setattr(ble_bluez, "_system_bus", system_bus)
    return bus


@pytest.fixture
async def meter():
    emulator = create_emulator(Address.parse("emu://meter?speed=0&ble_address=1&reported_mtu=23"))
    await emulator.start(shared=False)
    yield emulator
    await emulator.stop()


def behave_as(monkeypatch, **methods):
    for module in (ble, ble_link):
        monkeypatch.setattr(module, "stack_behind", lambda _: type("Borrowed", (Stack,), methods)())


async def test_our_agent_answers_only_bluez_and_only_about_our_device(bus):
    async def ask(name):
        return "012345"

    bus.questions = [
        (BLUEZ, "RequestPasskey", "/org/bluez/hci0/dev_other"),
        (BLUEZ, "RequestAuthorization", "/org/bluez/hci0/dev_other"),
        (":1.2", "RequestPasskey", PATH),
        (BLUEZ, "RequestPinCode", PATH),
        (BLUEZ, "RequestAuthorization", PATH),
        (BLUEZ, "RequestPasskey", PATH),
    ]
    device = BLEDevice(ADDRESS, None, {"path": PATH, "props": {}})
    await ble_bluez.BlueZ().pair(device, PasskeyQuestion("Meter", ask))
    assert bus.answers == [*["org.bluez.Error.Rejected"] * 4, [], [12345]]
    assert bus.calls == ["RegisterAgent", "Pair", "UnregisterAgent"]


async def test_a_held_device_is_listed_and_opened_unless_in_use(bus, meter, monkeypatch):
    behave_as(monkeypatch, held=ble_bluez.BlueZ.held, in_use=ble_bluez.BlueZ.in_use)
    bus.device |= {"Connected": True, "Name": "Not advertised"}
    backends = meter.driver_arguments()
    (found,) = await MeterDriver.scan(0, network=False, scanner_backend=backends["scanner_backend"])
    assert found.description == "Not advertised, connected to this computer"
    async with open_device("meter://not advertised", **backends) as device:
        assert device.info.serial == "EMU-0001"

    bus.data["Notifying"] = True
    with pytest.raises(DeviceError, match="Another program"):
        async with open_device(found.address, **backends):
            pass


async def test_the_write_size_is_asked_for_afresh(bus, meter, monkeypatch):
    async def write_size(stack, _):
        return await ble_bluez.BlueZ().write_size(SimpleNamespace(obj=[f"{PATH}/service1/char2"]))

    behave_as(monkeypatch, write_size=write_size)
    async with open_device(f"meter://{ADDRESS}", **meter.driver_arguments()) as device:
        assert device.driver.link.write_size(COMMAND_UUID) == 244


@pytest.mark.parametrize(("hang_ups", "forgotten"), [(3, False), (1000, True)])
async def test_only_endless_hang_ups_mean_a_lost_bond(meter, monkeypatch, hang_ups, forgotten):
    behave_as(monkeypatch, is_bonded=lambda *_: True)
    backends, tries = meter.driver_arguments(), []

    class HangsUp(backends["client_backend"]):
        async def connect(self, pair, **arguments):
            while len(tries) < hang_ups:
                tries.append(self._disconnected_callback())
                await asyncio.sleep(0.001)
            await super().connect(pair, **arguments)

    driver = MeterDriver(
        Address("meter", ADDRESS), meter.clock, **backends | {"client_backend": HangsUp}
    )
    if forgotten:
        with pytest.raises(DeviceError, match=f"bluetoothctl remove {ADDRESS}") as failure:
            await driver.connect()
        assert not isinstance(failure.value, LinkLostError)
        assert len(tries) < 10
    else:
        assert (await driver.connect()).serial == "EMU-0001"
    await driver.disconnect()


async def test_a_recording_outlasts_a_missing_adapter_and_daemon(meter):
    backends, failures = meter.driver_arguments(), []

    class Scanner(backends["scanner_backend"]):
        async def start(self):
            if failures:
                raise failures.pop()
            await super().start()

    backends["scanner_backend"] = Scanner
    async with open_device(f"meter://{ADDRESS}", clock=meter.clock, **backends) as device:
        failures += [
            BleakBluetoothNotAvailableError("", Why.POWERED_OFF),
            BleakBluetoothNotAvailableError("", Why.NO_BLUETOOTH),
            BleakDBusError("org.freedesktop.DBus.Error.ServiceUnknown", []),
            BleakDBusError("org.bluez.Error.InProgress", []),
        ]
        meter.peripheral.drop_link()
        assert (await device.record(2)).lost_samples == 0
    assert (failures, device.reconnects) == ([], 1)
