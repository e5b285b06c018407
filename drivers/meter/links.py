"""The two ways that packets reach a meter: GATT, and frames on a serial port."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

from glucopulse.drivers.ble import BleLink
from glucopulse.drivers.capture import Capture
from glucopulse.drivers.serial_link import SerialLink, unplugged
from glucopulse.protocols.meter import COMMAND_UUID, DATA_UUID
from glucopulse.protocols.meter.framing import unseal
from glucopulse.protocols.meter.serial_frames import LARGEST_SERIAL_PACKET, Deframer, enframe
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.errors import DeviceError, LinkLostError, ProtocolError

# A USB adapter may still hold bytes from before the reset that opening causes.
_STALE_S = 0.1
_BOOT_S = 6.0
_USB_LATENCY_S = 0.05
_BITS_PER_BYTE = 10


class PacketLink(Protocol):
    """Carries whole packets, and may lose or damage them. A dropped link raises."""

    least_patience_s: float
    """How long an answer may take however quickly `send` returns."""

    @property
    def connected(self) -> bool:
        """Whether the link is up."""

    async def connect(self) -> None:
        """Make a new connection."""

    async def disconnect(self) -> None:
        """Let go. Safe at any time."""

    async def listen(self, on_packet: Callable[[bytes], None]) -> None:
        """Have the meter's packets handed over, until this connection ends."""

    async def send(self, packet: bytes) -> None:
        """Send a command."""

    async def wait(self, event: asyncio.Event, seconds: float) -> None:
        """Return at the event, or after that long."""


class GattPackets:
    """A `PacketLink` of writes and notifications."""

    least_patience_s = 0.003

    def __init__(self, link: BleLink) -> None:
        self.link = link

    @property
    def connected(self) -> bool:
        return self.link.connected

    async def connect(self) -> None:
        await self.link.connect()

    async def disconnect(self) -> None:
        await self.link.disconnect()

    async def listen(self, on_packet: Callable[[bytes], None]) -> None:
        await self.link.subscribe(DATA_UUID, on_packet)

    async def send(self, packet: bytes) -> None:
        await self.link.write(COMMAND_UUID, packet)

    async def wait(self, event: asyncio.Event, seconds: float) -> None:
        async with self.link.watch():
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await event.wait()


class SerialPackets:
    """A `PacketLink` on a serial port. `on_wait` hears how many bytes it has handed over."""

    def __init__(
        self, name: str, baud: int, clock: Clock, capture: Capture, on_wait: Callable[[int], None]
    ) -> None:
        self._on_wait = on_wait
        self.least_patience_s = _USB_LATENCY_S + 2 * LARGEST_SERIAL_PACKET * _BITS_PER_BYTE / baud
        self._name, self._baud, self._clock, self._capture = name, baud, clock, capture
        self._port: SerialLink | None = None
        self._reading: asyncio.Task[None] | None = None
        self._was_heard = False

    @property
    def connected(self) -> bool:
        return self._port is not None and not (self._reading and self._reading.done())

    async def connect(self) -> None:
        await self.disconnect()
        try:
            self._port = SerialLink(self._name, self._baud, self._clock, capture=self._capture)
            await self._hear_meter(self._port)
        except DeviceError as error:
            await self.disconnect()
            if not self._was_heard:
                raise
            # A port that is coming back is first absent, then briefly not ours to open.
            if error.reason == "no-port":
                raise unplugged(self._name) from error
            raise LinkLostError(str(error), reason=error.reason) from error
        self._was_heard = True

    async def disconnect(self) -> None:
        port, reading, self._port, self._reading = self._port, self._reading, None, None
        if reading:
            reading.cancel()
        if port:
            port.close()

    async def listen(self, on_packet: Callable[[bytes], None]) -> None:
        self._reading = asyncio.create_task(self._deliver(self._live_port(), on_packet))

    async def send(self, packet: bytes) -> None:
        self.write(enframe(packet))

    def write(self, data: bytes) -> None:
        """Put bytes on the line as they are."""
        self._live_port().write(data)

    async def wait(self, event: asyncio.Event, seconds: float) -> None:
        self._live_port()
        assert self._reading is not None
        waiting = asyncio.create_task(event.wait())
        try:
            either = (waiting, self._reading)
            await asyncio.wait(either, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
        finally:
            waiting.cancel()
        if not event.is_set():
            self._live_port()

    def _live_port(self) -> SerialLink:
        if self._reading and self._reading.done():
            self._reading.result()
        if self._port is None or not self.connected:
            raise unplugged(self._name)
        return self._port

    async def _deliver(self, port: SerialLink, on_packet: Callable[[bytes], None]) -> None:
        deframer, before = Deframer(), port.taken
        with suppress(LinkLostError):
            while True:
                self._on_wait(port.taken - before)
                if arrival := await port.read(_BOOT_S):
                    for packet in deframer.feed(arrival.data):
                        on_packet(packet)

    async def _hear_meter(self, port: SerialLink) -> None:
        """Say nothing until then: any byte holds an Arduino Mega in its bootloader."""
        await asyncio.sleep(_STALE_S)
        port.discard()
        deframer, noise = Deframer(), False
        # Counted in short waits, so that a host that was frozen does not blame the meter.
        for _ in range(round(_BOOT_S / _STALE_S)):
            await asyncio.sleep(_STALE_S if noise else 0)
            if arrival := await port.read(_STALE_S):
                if any(map(_is_sound, deframer.feed(arrival.data))):
                    return
                noise = True
        if noise:
            raise DeviceError(
                f"The device on {self._name} sends something else than the meter protocol. If its "
                f"baud rate is not {self._baud}, add ?baud= to the address. If it prints lines of "
                f"text, open it as serial://{self._name}.",
                reason="wrong-device",
            )
        raise DeviceError(
            f"No meter speaks on {self._name}. Check the port with `glucopulse scan`, and that the "
            "board runs the meter's firmware.",
            reason="no-answer",
        )


def _is_sound(packet: bytes) -> bool:
    with suppress(ProtocolError):
        return bool(unseal(packet))
    return False
