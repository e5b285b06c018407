"""A real adapter for an emulated device, reached through one of bumble's HCI transports."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path

from bumble import hci
from bumble.device import Device
from bumble.transport import open_transport
from bumble.transport.common import Transport, TransportSpecError

from glucopulse.emulators.ble.stack import plug
from glucopulse.sdk.errors import DeviceError, InputError

# Some USB adapters are sent their firmware first.
_START_S = 20.0
_STOP_S = 2.0


class HciAdapter:
    """Owns the adapter from `power_on` to `power_off`. `on_gone` is called if it goes away."""

    def __init__(self, name: str, device: Device, on_gone: Callable[[], None]) -> None:
        self._name = name
        self._device = device
        self._on_gone = on_gone
        self._transport: Transport | None = None
        self._answering = False

    async def power_on(self, advertise: Callable[[], Awaitable[None]]) -> None:
        """Return once the device is on the air, or say why it cannot be."""
        scheme, _, target = self._name.partition(":")
        try:
            if scheme == "file" and Path(target).is_file():
                raise TransportSpecError("that file would be overwritten")
            async with asyncio.timeout(_START_S):
                transport = self._transport = await open_transport(self._name)
                plug(self._device, transport.source, transport.sink)
                await self._device.power_on()
                await advertise()
        except (ValueError, AssertionError) as error:
            raise InputError(
                f"--hci {self._name} is not a transport ({error or 'it is incomplete'}). Write "
                "usb:0, hci-socket:0, serial:/dev/ttyACM0 or tcp-client:HOST:PORT."
            ) from error
        except Exception as error:  # libusb, pyserial and gRPC each have errors of their own.
            cause = "no answer" if isinstance(error, TimeoutError) else error
            raise DeviceError(
                f"The adapter {self._name} cannot be used ({cause}). Check that it is plugged in, "
                "that you may open it, and that the system's Bluetooth is not using it.",
                reason="no-adapter",
            ) from error
        self._answering = True
        transport.source.terminated.add_done_callback(self._on_terminated)

    def check(self) -> None:
        """Raise if the adapter has gone."""
        if not self._answering:
            raise DeviceError(
                f"The adapter {self._name} has gone. Plug it in and start again.",
                reason="no-adapter",
            )

    def drop_links(self) -> None:
        """End every connection. A real radio cannot just fall silent, so the host is told."""
        for connection in list(self._device.connections.values()) if self._answering else ():
            leaving = asyncio.ensure_future(connection.disconnect())
            leaving.add_done_callback(lambda task: task.cancelled() or task.exception())

    async def power_off(self) -> None:
        """Reset the adapter, which would otherwise go on advertising, and let go of it."""
        transport, self._transport = self._transport, None
        if transport is None:
            return
        with suppress(Exception):
            async with asyncio.timeout(_STOP_S):
                if self._answering:
                    await self._device.host.send_command(hci.HCI_Reset_Command())
        self._answering = False
        with suppress(Exception):
            await transport.close()

    def _on_terminated(self, _: object) -> None:
        self._answering = False
        self._on_gone()
