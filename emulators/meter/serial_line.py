"""`emu://meter+serial`: the meter on a pseudo-terminal."""

import asyncio
import time
from collections.abc import Coroutine
from typing import Any

from glucopulse.emulators.meter.defects import NO_RECOVERY, RARELY_SPEAKS
from glucopulse.emulators.meter.emulator import EmulatedMeter
from glucopulse.emulators.playback import Lockstep
from glucopulse.emulators.terminal import Terminal
from glucopulse.protocols.meter import SMALLEST_PACKET
from glucopulse.protocols.meter.serial_frames import BAUD, LARGEST_SERIAL_PACKET, Deframer, enframe
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock

_BYTE_FAULTS = ("drop", "duplicate", "corrupt")
_BOOT_NOISE = b"\xf0\x1b\0\x7frst:0x1 (POWERON_RESET)\r\n"


class SerialMeterEmulator(EmulatedMeter):
    """A board on USB. Line faults hit one byte of a frame, its zeros included."""

    scheme = "meter+serial"
    options = EmulatedMeter.options | {*_BYTE_FAULTS, "packet", "reset"}
    link_defects = (NO_RECOVERY, RARELY_SPEAKS)

    def __init__(self, address: Address, clock: Clock) -> None:
        super().__init__(address, clock)
        self._shares = [address.number(fault, 0, at_most=1) for fault in _BYTE_FAULTS]
        self._size = address.integer(
            "packet", LARGEST_SERIAL_PACKET, at_least=SMALLEST_PACKET, at_most=LARGEST_SERIAL_PACKET
        )
        self._reset_s = address.number("reset", 0, at_most=60)
        self._booted_at = 0.0
        self._baud_agrees = True
        self._deframer = Deframer()
        self._lockstep = Lockstep()
        self._host_shares_clock = False
        self._terminal: Terminal | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self._failure: BaseException | None = None

    async def start(self, *, shared: bool) -> Address:
        """Plug the meter in."""
        self._assemble()
        self._host_shares_clock = not shared and self.clock.speed != 1
        self._terminal = Terminal(self._on_bytes, self._on_open)
        self._boot()
        if self._failure:
            raise self._failure
        self._terminal.plug_in()
        self.spawn(self._keep_speaking())
        return Address(self.scheme, str(self._terminal.path))

    async def stop(self) -> None:
        """Unplug it for good."""
        if self._terminal:
            self._terminal.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self._switch_off()
        failure, self._failure = self._failure, None
        if failure:
            raise failure

    def driver_arguments(self) -> dict[str, Any]:
        """How a driver in this process holds the emulated clock back."""
        return {"on_wait": self._lockstep.note_taken}

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Run something until the emulator stops. If it raises, the emulator fails."""

        def on_done(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            if not task.cancelled() and (error := task.exception()):
                self.fail(error)

        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(on_done)
        return task

    def fail(self, error: BaseException) -> None:
        """Break down: the port vanishes, and `stop` raises this error."""
        self._failure = self._failure or error
        self._port.unplug()

    @property
    def _port(self) -> Terminal:
        assert self._terminal is not None
        return self._terminal

    def _booting(self) -> bool:
        return time.monotonic() < self._booted_at

    def _on_open(self) -> None:
        self._port.discard()
        self._lose_host()
        self._baud_agrees = self._port.host_baud() == BAUD
        if self._reset_s:
            self._booted_at = time.monotonic() + self._reset_s
            self.reboot()

    def _on_bytes(self, data: bytes) -> None:
        if self._booting():
            # As an Arduino Mega's bootloader does, it waits for as long as bytes keep coming.
            self._booted_at = time.monotonic() + self._reset_s
            return
        if self._host_shares_clock and not self._lockstep.enabled:
            self._lockstep.restart()
            self._lockstep.enabled = True
        if self._defect == NO_RECOVERY:
            data = data.removeprefix(b"\0")
        self._on_commands([] if self._silent() else self._deframer.feed(self._disturbed(data)))

    async def _keep_speaking(self) -> None:
        while True:
            await asyncio.sleep(1.5 if self._defect == RARELY_SPEAKS else 0.1)
            if self._booting():
                self._port.send(_BOOT_NOISE)
            else:
                self._firmware.announce()
                self._transmit()

    async def _delivered(self) -> None:
        await self._lockstep.wait()

    def _lose_host(self) -> None:
        self._lockstep.enabled = False
        self._lockstep.note_taken(0)

    def _packet_size(self) -> int:
        return self._size

    def _send(self, packet: bytes) -> None:
        data = self._disturbed(enframe(packet))
        self._lockstep.note_sent(len(data))
        self._port.send(data if self._baud_agrees else self.random.bytes(len(data)))

    def _disturbed(self, data: bytes) -> bytes:
        line = bytearray(data)
        for fault, share in zip(_BYTE_FAULTS, self._shares, strict=True):
            if line and share and self.random.random() < share:
                at = int(self.random.integers(len(line)))
                if fault == "corrupt":
                    line[at] ^= int(self.random.integers(1, 256))
                else:
                    line[at : at + 1] *= 0 if fault == "drop" else 2
        return bytes(line)

    def _drop_link(self) -> None:
        self._lose_host()
        if self._port.path.exists():
            self._port.plug_in()

    def _set_reachable(self, reachable: bool) -> None:
        if not reachable:
            self._lose_host()
            self._port.unplug()
        elif not (self._port.path.exists() or self._failure):
            self._port.plug_in()
