"""The meter as a `Driver`, with its display, gain and button."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import aclosing
from typing import Any

from glucopulse.drivers.ble import BleDriver
from glucopulse.drivers.meter.display import display_commands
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
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.devices.driver import DeviceInfo, DriverEvent
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.values.channels import Channel, ChannelKind
from glucopulse.sdk.values.estimate import Estimate
from glucopulse.sdk.values.events import Status, StatusKind
from glucopulse.sdk.values.units import GlucoseUnit

_BUTTON_POLL_S = 1.0
_CLOCK_EVERY_S = 3600.0
_KINDS = dict(enumerate(map(ChannelKind, CHANNEL_KINDS)))


class MeterDriver(BleDriver):
    """`meter://ID`. Other GATT clients may share `link`."""

    scheme = "meter"
    service = SERVICE_UUID
    description: Description

    def __init__(self, address: Address, clock: Clock, **arguments: Any) -> None:
        super().__init__(address, clock, **arguments)
        self.session = Session(self.link, self._on_packet)
        self._stream: Stream | None = None
        self._state: State | None = None
        self._finger_on = True
        self._pressed = asyncio.Event()
        self._display_turn = asyncio.Lock()
        self._settings: dict[tuple[type, int], SetGain | SetLed] = {}
        self._clock_set_at = 0.0

    async def connect(self) -> DeviceInfo:
        """Pair, read the description, and restore what a restart would have cleared."""
        await self.link.connect()
        self._state = None
        if self._stream:
            self._stream.on_new_link()
        await self.session.open()
        description = Description.from_bytes(await self.session.describe())
        # After a lost link, another meter must not get this one's settings.
        if hasattr(self, "description") and description.serial != self.description.serial:
            self._settings.clear()
        self.description = description
        for setting in self._settings.values():
            await self.session.request(setting)
        await self._set_clock()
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
            self._stream = Stream(self.session, self.description, self.clock)
            self._report(None, self._state)
        async with aclosing(self._stream.events(self._poll)) as events:
            async for event in events:
                yield event

    async def stop(self) -> None:
        """Have the meter stop measuring."""
        self._stream = None
        await self.session.request(Stop())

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

    async def _set_clock(self) -> None:
        await self.session.request(SetClock.at(self.clock.now()))
        self._clock_set_at = self.clock.elapsed()

    async def _poll(self) -> None:
        await self.session.request(self._stream.poll() if self._stream else Poll(0), self._on_poll)
        drifted = self.clock.elapsed() - self._clock_set_at > _CLOCK_EVERY_S
        if drifted or (self._state and not self._state.clock_set):
            await self._set_clock()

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
        if before and state.presses != before.presses:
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
