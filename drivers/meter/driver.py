"""The meter as a `Driver`, with its display, gain and button."""

import asyncio
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from pathlib import Path
from typing import Any

from glucopulse.drivers.ble import BleDriver
from glucopulse.drivers.capture import Capture
from glucopulse.drivers.meter.display import display_commands
from glucopulse.drivers.meter.links import GattPackets, PacketLink, SerialPackets
from glucopulse.drivers.meter.session import Session
from glucopulse.drivers.meter.stream import Stream
from glucopulse.protocols.meter import (
    SERVICE_UUID,
    ChannelDescription,
    Description,
    Frame,
    Poll,
    Reply,
    SetClock,
    SetGain,
    SetLed,
    State,
    Stop,
)
from glucopulse.protocols.meter.description import CHANNEL_KINDS
from glucopulse.protocols.meter.serial_frames import BAUD
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.devices.driver import DeviceInfo, Driver, DriverEvent
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.values.channels import Channel, ChannelKind
from glucopulse.sdk.values.estimate import Estimate
from glucopulse.sdk.values.events import Status, StatusKind
from glucopulse.sdk.values.units import GlucoseUnit

_BUTTON_POLL_S = 1.0
_CLOCK_EVERY_S = 3600.0
_KINDS = dict(enumerate(map(ChannelKind, CHANNEL_KINDS)))


class LinkedMeter(Driver):
    """All that a meter does, on whichever link a subclass hands to `_use`."""

    description: Description

    def _use(self, packets: PacketLink) -> None:
        self.packets = packets
        self.session = Session(packets, self._on_packet)
        self._stream: Stream | None = None
        self._state: State | None = None
        self._finger_on = True
        self._pressed = asyncio.Event()
        self._display_turn = asyncio.Lock()
        self._settings: dict[tuple[type, int], SetGain | SetLed] = {}
        self._clock_set_at = 0.0

    async def connect(self) -> DeviceInfo:
        """Connect, read the description, and restore what a restart would have cleared."""
        await self.packets.connect()
        self._state = None
        if self._stream:
            self._stream.on_new_link()
        await self.session.open()
        description = Description.from_bytes(await self.session.describe())
        # After a lost link, another meter must not get this one's settings.
        if hasattr(self, "description") and description.serial != self.description.serial:
            self._settings.clear()
        self.description = description
        await self._restore()
        await self._poll()
        if self._stream is None and self._state and self._state.streaming:
            await self.session.request(Stop())
        channels = tuple(self._channel(channel) for channel in description.channels)
        return DeviceInfo(
            description.model or "Meter",
            description.serial,
            description.firmware or None,
            channels,
            description.rate_hz,
        )

    async def stream(self, resume_at: int | None) -> AsyncGenerator[DriverEvent, None]:
        """Yield every sample once, in order. What the meter no longer holds is skipped."""
        if resume_at is None or self._stream is None:
            if self._settings:
                # On a serial port, only a poll shows that a restart has cleared them.
                self._stream = None
                await self._poll()
            self._stream = Stream(self.session, self.description, self.clock)
            self._report(None, self._state)
        async with aclosing(self._stream.events(self._poll)) as events:
            async for event in events:
                yield event

    async def stop(self) -> None:
        """Have the meter stop measuring."""
        self._stream = None
        await self.session.request(Stop())

    async def disconnect(self) -> None:
        """Close the link."""
        await self.packets.disconnect()

    async def show(self, estimate: Estimate, unit: GlucoseUnit, valid_for_s: float) -> None:
        """Show the estimate until it expires, 18 hours at most. Returns once acknowledged."""
        async with self._display_turn:
            warns = self.description.shows_warnings
            for command in display_commands(estimate, unit, valid_for_s, shows_warnings=warns):
                await self.session.request(command)

    def gain_levels(self) -> range:
        """The levels on offer, weakest first."""
        return range(self.description.gain_levels)

    async def set_gain(self, channel: int, level: int) -> None:
        """Set the level of one channel, counted from 0."""
        if level not in (levels := self.gain_levels()):
            offer = f"Choose from 0 to {levels[-1]}." if levels else "Its gain is fixed."
            raise InputError(f"The meter has no gain level {level}. {offer}")
        await self._apply(SetGain(channel, level))

    async def set_led_current(self, channel: int, milliamperes: float) -> None:
        """Set the LED current of one channel, to the nearest 0.1 mA."""
        largest = self.description.largest_led_current / 10
        if not (largest and 0 <= milliamperes <= largest):
            offer = f"Choose from 0 to {largest:g} mA." if largest else "Its current is fixed."
            raise InputError(f"The meter cannot drive an LED at {milliamperes:g} mA. {offer}")
        await self._apply(SetLed(channel, round(10 * milliamperes)))

    async def wait_for_press(self) -> None:
        """Return at the next press of the measure button."""
        pressed = self._pressed
        while not await self.session.wait(pressed, _BUTTON_POLL_S):
            await self._poll()

    async def _apply(self, setting: SetGain | SetLed) -> None:
        count = len(self.description.channels)
        if setting.channel not in range(count):
            raise InputError(
                f"The meter has no channel {setting.channel}. Choose from 0 to {count - 1}."
            )
        await self.session.request(setting)
        self._settings[type(setting), setting.channel] = setting

    async def _restore(self) -> None:
        """The clock goes last, so that its flag vouches for the settings."""
        for setting in list(self._settings.values()):
            await self.session.request(setting)
        await self.session.request(SetClock.at(self.clock.now()))
        self._clock_set_at = self.clock.elapsed()

    async def _poll(self) -> None:
        await self.session.request(self._stream.poll() if self._stream else Poll(0), self._on_poll)
        drifted = self.clock.elapsed() - self._clock_set_at > _CLOCK_EVERY_S
        if drifted or (self._state and not self._state.clock_set):
            await self._restore()

    def _on_poll(self, reply: Reply) -> None:
        progress = reply.progress()
        self._on_packet(progress.state)
        if self._stream:
            self._stream.on_progress(progress)

    def _on_packet(self, packet: Frame | State | None) -> None:
        if isinstance(packet, State):
            before, self._state = self._state, packet
            self._report(before, packet)
        elif self._stream:
            self._stream.on_frame(packet)

    def _report(self, before: State | None, state: State | None) -> None:
        if state is None:
            return
        statuses = []
        if state.battery <= 100 and (before is None or state.battery != before.battery):
            statuses.append(Status(StatusKind.BATTERY, f"Battery {state.battery}%.", state.battery))
        if state.finger_on != self._finger_on or not (before or state.finger_on):
            kind = StatusKind.FINGER_ON if state.finger_on else StatusKind.FINGER_OFF
            statuses.append(Status(kind, "" if state.finger_on else "Put a finger on the sensor."))
        self._finger_on = state.finger_on
        restarted = before and before.clock_set and not (state.clock_set or state.presses)
        if before and state.presses != before.presses and not restarted:
            statuses.append(Status(StatusKind.BUTTON))
            self._pressed.set()
            self._pressed = asyncio.Event()
        if self._stream:
            for status in statuses:
                self._stream.on_status(status)

    def _channel(self, channel: ChannelDescription) -> Channel:
        return Channel(
            channel.name,
            _KINDS.get(channel.kind, ChannelKind.OTHER),
            channel.unit,
            channel.wavelength_pm / 1000 or None,
            limits=self.description.limits,
        )


class MeterDriver(LinkedMeter, BleDriver):
    """`meter://ID`. Other GATT clients may share `link`."""

    scheme = "meter"
    service = SERVICE_UUID

    def __init__(self, address: Address, clock: Clock, **arguments: Any) -> None:
        super().__init__(address, clock, **arguments)
        self._use(GattPackets(self.link))


class SerialMeterDriver(LinkedMeter):
    """`meter+serial://PORT?baud=N`."""

    scheme = "meter+serial"
    options = frozenset({"baud"})

    def __init__(
        self,
        address: Address,
        clock: Clock,
        *,
        capture: Path | None = None,
        on_wait: Callable[[int], None] = lambda _: None,
    ) -> None:
        super().__init__(address, clock)
        if not address.target:
            raise InputError(
                "Name the port, as in meter+serial:///dev/ttyACM0 or meter+serial://COM3."
            )
        baud = address.integer("baud", BAUD, at_least=9600, at_most=4_000_000)
        record = Capture(str(address), capture)
        self._use(SerialPackets(address.target, baud, clock, record, on_wait))
