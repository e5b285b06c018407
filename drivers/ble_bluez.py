"""Linux's BlueZ, asked over D-Bus for what bleak lacks or holds only a stale copy of."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable
from contextlib import asynccontextmanager, suppress
from typing import Any

from bleak.backends.bluezdbus.utils import assert_reply, get_dbus_authenticator
from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.device import BLEDevice
from bleak.exc import BleakDBusError
from dbus_fast import BusType, Message, MessageType, unpack_variants
from dbus_fast.aio import MessageBus

from glucopulse.drivers.ble_errors import FAILURES
from glucopulse.drivers.ble_passkey import PasskeyQuestion
from glucopulse.drivers.ble_system import Stack

_log = logging.getLogger(__name__)
_AGENT_PATH = "/glucopulse/agent"
_AGENTS = "org.bluez.AgentManager1"
_DEVICE = "org.bluez.Device1"
_SERVICE = "org.bluez.GattService1"
_CHARACTERISTIC = "org.bluez.GattCharacteristic1"
_ATT_HEADER_BYTES = 3
_LARGEST_VALUE = 512
_GOODBYE_S = 5.0


class BlueZ(Stack):
    """BlueZ keeps a link when its program dies, and pairs only through an agent."""

    async def held(self, service: str) -> list[BLEDevice]:
        return [
            BLEDevice(known["Address"], known.get("Name"), {"path": path, "props": known})
            for path, known in _having(await _objects(), _DEVICE).items()
            if known["Connected"] and service in known.get("UUIDs", ())
        ]

    async def in_use(self, device: BLEDevice, service: str) -> bool:
        # BlueZ ends a program's notifications when it leaves the bus, however it died.
        objects = await _objects()
        services = {
            path
            for path, known in _having(objects, _SERVICE).items()
            if (known["Device"], known["UUID"]) == (device.details["path"], service)
        }
        return any(
            known["Service"] in services and (known.get("Notifying") or known.get("NotifyAcquired"))
            for known in _having(objects, _CHARACTERISTIC).values()
        )

    def is_bonded(self, device: BLEDevice) -> bool:
        return bool(device.details["props"].get("Paired"))

    async def pair(self, device: BLEDevice, passkey: PasskeyQuestion) -> bool:
        if self.is_bonded(device):
            return True
        _log.info("bluetooth: pairing")
        path = device.details["path"]
        async with _system_bus() as bus:
            try:
                async with _own_agent(bus, path, passkey):
                    await _pair(bus, path)
            except BleakDBusError:
                if not passkey.found_nobody:
                    raise
                await _pair(bus, path)  # Through the desktop's prompt, if there is one.
        return True

    async def write_size(self, characteristic: BleakGATTCharacteristic) -> int:
        # BlueZ does not announce the MTU of a device it has cached, so bleak's copy stays at 23.
        async with _system_bus() as bus:
            with suppress(BleakDBusError):  # Before 5.62 there is no such property.
                reply = await _call(
                    bus, characteristic.obj[0], "org.freedesktop.DBus.Properties.Get", "ss",
                    _CHARACTERISTIC, "MTU",
                )  # fmt: skip
                return min(int(reply.body[0].value) - _ATT_HEADER_BYTES, _LARGEST_VALUE)
        return 0


async def _pair(bus: MessageBus, device: str) -> None:
    try:
        await _call(bus, device, f"{_DEVICE}.Pair")
    except BaseException as error:
        if isinstance(error, BleakDBusError) and error.dbus_error.endswith(".AlreadyExists"):
            return
        # A failed pairing leaves the link up, and the device deaf to other hosts.
        await _tidy(_call(bus, device, f"{_DEVICE}.Disconnect"))
        raise


async def _tidy(call: Awaitable[Message]) -> None:
    with suppress(*FAILURES):
        async with asyncio.timeout(_GOODBYE_S):
            await call


@asynccontextmanager
async def _own_agent(bus: MessageBus, device: str, passkey: PasskeyQuestion) -> AsyncIterator[None]:
    """BlueZ asks the agent of the connection that calls Pair, so ours need not be the default."""
    manager = (bus, "/org/bluez")
    reply = await _call(*manager, f"{_AGENTS}.RegisterAgent", "os", _AGENT_PATH, "KeyboardOnly")
    agent = _Agent(bus, reply.sender, device, passkey)
    bus.add_message_handler(agent.on_message)
    try:
        yield
    finally:
        await agent.close()
        await _tidy(_call(*manager, f"{_AGENTS}.UnregisterAgent", "o", _AGENT_PATH))


class _Agent:
    """Answers BlueZ about one device. Where no other agent runs, it hears of others and refuses."""

    def __init__(
        self, bus: MessageBus, bluez: str | None, device: str, passkey: PasskeyQuestion
    ) -> None:
        self._bus = bus
        self._bluez = bluez
        self._device = device
        self._passkey = passkey
        self._asking: asyncio.Task[None] | None = None

    def on_message(self, call: Message) -> Message | bool:
        if call.message_type != MessageType.METHOD_CALL or call.path != _AGENT_PATH:
            return False
        if call.sender != self._bluez:
            return _rejection(call)
        match call.member, call.body:
            case "RequestPasskey", [self._device] if self._asking is None:
                self._asking = asyncio.create_task(self._send_passkey(call))
                return True
            case ("RequestAuthorization", [self._device]) | ("Cancel" | "Release", []):
                return Message.new_method_return(call)
        return _rejection(call)

    async def close(self) -> None:
        if self._asking:
            self._asking.cancel()
            await asyncio.wait([self._asking])

    async def _send_passkey(self, call: Message) -> None:
        passkey = await self._passkey.answer()
        with suppress(*FAILURES):  # Pair then fails too, and says so.
            await self._bus.send(
                _rejection(call)
                if passkey is None
                else Message.new_method_return(call, "u", [passkey])
            )


def _rejection(call: Message) -> Message:
    return Message.new_error(call, "org.bluez.Error.Rejected", "Refused")


@asynccontextmanager
async def _system_bus() -> AsyncIterator[MessageBus]:
    bus = MessageBus(bus_type=BusType.SYSTEM, auth=get_dbus_authenticator())
    try:
        yield await bus.connect()
    finally:
        bus.disconnect()


async def _call(
    bus: MessageBus, path: str, method: str, signature: str = "", *body: object
) -> Message:
    interface, _, member = method.rpartition(".")
    call = Message("org.bluez", path, interface, member, signature=signature, body=list(body))
    reply = await bus.call(call)
    assert_reply(reply)
    return reply


async def _objects() -> dict[str, Any]:
    async with _system_bus() as bus:
        reply = await _call(bus, "/", "org.freedesktop.DBus.ObjectManager.GetManagedObjects")
    return dict(unpack_variants(reply.body[0]))


def _having(objects: dict[str, Any], interface: str) -> dict[str, dict[str, Any]]:
    return {path: known[interface] for path, known in objects.items() if interface in known}
