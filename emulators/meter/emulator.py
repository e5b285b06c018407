"""The emulated meter on either link: firmware, optics and screen."""

import asyncio
import sys
from abc import abstractmethod
from collections.abc import Coroutine
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any, ClassVar

from glucopulse.emulators.base import PersonEmulator
from glucopulse.emulators.meter.c_firmware import CFirmware
from glucopulse.emulators.meter.defects import DEFECTS
from glucopulse.emulators.meter.firmware import Firmware, PythonFirmware
from glucopulse.emulators.meter.optics import Optics
from glucopulse.emulators.meter.screen import Screen
from glucopulse.emulators.signal_faults import LIGHT_FAULTS, PULSE_FAULTS
from glucopulse.protocols.meter import (
    Description,
    Poll,
    SetClock,
    SetGain,
    SetLed,
    Show,
    Warn,
    decode_command,
    index_distance,
)
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.errors import InputError, ProtocolError

# Twice the interval at which the driver polls.
_LEAD_S = 4.0
_LARGEST_TICK_MS = 2**32 - 1
_BATTERY_PERCENT_S = 3600


class EmulatedMeter(PersonEmulator):
    """Away from speed 1 it waits for its reader, unless a fault has cut that off."""

    options = (
        Optics.options
        | {"true_rate", "drift_ppm", "first_index", "burst", "battery", "disconnect_every"}
        | {"core", "defect"}
    )
    link_defects: ClassVar[tuple[str, ...]]
    fault_kinds = frozenset(
        {"drop-link", "out-of-range", "finger-off", "silent", "button", "clock-reset", "restart"}
        | PULSE_FAULTS
        | LIGHT_FAULTS
    )
    description: Description
    _clock_setting: tuple[SetClock, float] | None
    _next_index: int

    def __init__(self, address: Address, clock: Clock) -> None:
        super().__init__(address, clock)
        self.signal_s = 0.0
        """Seconds measured so far, over all streams. Faults are timed by it."""
        self._crystal = 1 + address.number("drift_ppm", 0, at_least=-1e5, at_most=1e5) / 1e6
        self._first_index = address.integer("first_index", 0, at_most=2**32 - 1)
        usual_burst_s = 0.1 if 0 < clock.speed <= 1 else 1.0
        self._burst_s = address.number("burst", usual_burst_s, at_least=0.001, at_most=5)
        self._charge = address.integer("battery", 100, at_most=100)
        self._disconnect_every_s = address.number("disconnect_every", 0)
        self._disconnects = 0
        self._core = address.choice("core", ("python", "c"), "python")
        self._defect = address.choice("defect", ("none", *DEFECTS, *self.link_defects), "none")
        if self._core == "c" and self._defect != "none":
            raise InputError("Defects are built into the Python meter. Leave out core=c.")
        self._running: Firmware | None = None
        self._measuring: asyncio.Task[None] | None = None
        self._host_spoke = asyncio.Event()

    @abstractmethod
    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Run something until the emulator stops."""

    @abstractmethod
    def fail(self, error: BaseException) -> None:
        """Break down with this error."""

    @abstractmethod
    def _packet_size(self) -> int: ...

    @abstractmethod
    def _send(self, packet: bytes) -> None: ...

    @abstractmethod
    def _drop_link(self) -> None: ...

    @abstractmethod
    def _set_reachable(self, reachable: bool) -> None: ...

    @property
    def display(self) -> Screen:
        """What the screen shows now."""
        self._catch_up()
        return self._screen

    @property
    def time_of_day(self) -> datetime | None:
        """The meter's own clock, if it is set."""
        if self._clock_setting is None:
            return None
        setting, at = self._clock_setting
        since = timedelta(seconds=(self.clock.elapsed() - at) * self._crystal)
        return datetime.fromtimestamp(setting.unix_time, UTC) + since

    def press_button(self) -> None:
        """Press the measure button."""
        self._firmware.press_button()
        self._transmit()

    def reboot(self, firmware: str | None = None) -> None:
        """Restart, with another firmware version if one is given."""
        self._firmware.close()
        self.description = replace(self.description, firmware=firmware or self.description.firmware)
        self.set_sampling(False)
        self._set_reachable(True)
        self._boot()

    def set_sampling(self, on: bool) -> None:
        """For the firmware: start or stop measuring."""
        if self._measuring:
            self._measuring.cancel()
        self._released = self._next_index
        self._measuring = self.spawn(self._measure(self.clock.elapsed())) if on else None

    def apply(self, setting: SetLed | SetGain | SetClock) -> None:
        """For the firmware: take a setting."""
        if isinstance(setting, SetClock):
            self._clock_setting = (setting, self.clock.elapsed())
        else:
            self._optics.apply(setting)

    def show(self, message: Show | Warn | None, label: bytes) -> None:
        """For the firmware: fill the screen, or blank it."""
        self._screen = Screen.showing(message, label) if message else Screen()

    @property
    def _firmware(self) -> Firmware:
        if self._running is None:
            raise InputError("This emulated meter is not running in this process.")
        return self._running

    async def _delivered(self) -> None:
        """Return when an emulated clock may move on without making what was sent look late."""

    def _assemble(self) -> None:
        self._optics = Optics(self.address, self.person, self.replayed_recording(), self.faults)
        self.description = self._optics.description
        true_rate_hz = self.address.number("true_rate", 0, at_least=1, at_most=1e5)
        self._rate_hz = (true_rate_hz or self.description.rate_hz) * self._crystal

    def _switch_off(self) -> None:
        if self._running:
            self._running.close()

    def _boot(self) -> None:
        self._optics.reset()
        self._screen = Screen()
        self._clock_setting = None
        self._next_index = self._released = self._first_index
        self._ticked_ms = self._uptime_ms()
        if self._core == "c":
            self._running = CFirmware(self.description, self, self._first_index, self.fail)
        else:
            firmware = DEFECTS.get(self._defect, PythonFirmware)
            self._running = firmware(self.description, self, self._first_index)

    def _uptime_ms(self) -> int:
        return round(1000 * self.clock.elapsed() * self._crystal)

    def _battery(self) -> int:
        return max(self._charge - int(self.signal_s // _BATTERY_PERCENT_S), 0)

    def _catch_up(self) -> None:
        firmware, now_ms = self._firmware, self._uptime_ms()
        firmware.tick(min(now_ms - self._ticked_ms, _LARGEST_TICK_MS))
        self._ticked_ms = now_ms
        firmware.set_sensors(not self._suffers("finger-off"), self._battery())

    def _on_commands(self, packets: list[bytes]) -> None:
        self._host_spoke.set()
        for arrived in packets:
            self._catch_up()
            self._firmware.receive(arrived)
            self._transmit()
            with suppress(ProtocolError):
                if isinstance(command := decode_command(arrived)[0], Poll):
                    self._on_poll(command)

    def _on_poll(self, poll: Poll) -> None:
        advance = index_distance(self._released, poll.received)
        if 0 < advance <= self._next_index - self._released:
            self._released += advance
        # A press is timed by the clock, because it mostly comes while nothing is measured.
        if self.faults.fires("button", self.clock.elapsed()):
            self.press_button()

    def _transmit(self) -> None:
        packets = self._firmware.packets(self._packet_size())
        if not self._silent():
            for packet in packets:
                self._send(packet)

    def _silent(self) -> bool:
        # Only while measuring, or the time at which the fault ends could never come.
        return self._measuring is not None and self._suffers("silent")

    def _suffers(self, fault: str) -> bool:
        # Rounded, so that a sum of bursts meets a whole second.
        return self.faults.active(fault, round(self.signal_s, 6))

    def _cut_off_for_a_while(self) -> bool:
        return any(
            self._suffers(fault) and not self.faults.active(fault, sys.float_info.max)
            for fault in ("silent", "out-of-range")
        )

    async def _measure(self, start_s: float) -> None:
        rate_hz, held = self._rate_hz, self.description.buffer_samples
        burst = max(min(round(self._burst_s * rate_hz), held // 4), 1)
        lead = min(round(_LEAD_S * max(rate_hz, self.description.rate_hz)) + burst, held)
        self._optics.begin(start_s, rate_hz)
        row = 0
        while True:
            while (
                self.clock.speed != 1
                and self._next_index + burst - self._released > lead
                and not self._cut_off_for_a_while()
            ):
                self._host_spoke.clear()
                await self._host_spoke.wait()
            await self._delivered()
            stop = row + burst
            await self.clock.sleep_until(start_s + stop / rate_hz)
            if self.clock.speed == 1:
                stop = max(stop, int((self.clock.elapsed() - start_s) * rate_hz))
            self._catch_up()
            first = max(row, stop - held)
            if first > row:
                self._firmware.skip_samples(first - row)
            finger_on = not self._suffers("finger-off")
            second = self.signal_s + (first - row) / rate_hz
            samples = self._optics.measure(first, stop, finger_on=finger_on, second=second)
            self._firmware.add_samples(samples)
            self._transmit()
            self._next_index += stop - row
            self.signal_s += (stop - row) / rate_hz
            row = stop
            self._run_faults()

    def _run_faults(self) -> None:
        second = round(self.signal_s, 6)
        self._set_reachable(not self._suffers("out-of-range"))
        disconnects = int(second // self._disconnect_every_s) if self._disconnect_every_s else 0
        if self.faults.fires("drop-link", second) or disconnects > self._disconnects:
            self._disconnects = disconnects
            self._drop_link()
        if self.faults.fires("clock-reset", second):
            self._clock_setting = None
            self._firmware.clock_lost()
        if self.faults.fires("restart", second):
            self.reboot()
