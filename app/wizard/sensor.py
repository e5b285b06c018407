"""The person's pulse sensor, kept open between measurements and reopened when it must be."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager

from glucopulse.app.wizard.environment import Environment
from glucopulse.calibration import Calibration
from glucopulse.calibration.preview import Preview
from glucopulse.calibration.routine import Routine
from glucopulse.sdk import (
    ChannelKind,
    Device,
    Event,
    GlucopulseError,
    InputError,
    LinkLostError,
    Recording,
    Status,
    StatusKind,
)
from glucopulse.sdk.devices.measuring import next_turn
from glucopulse.sdk.signal import placement_advice

_WATCH_S = 30.0
_LIGHT_IS_WRONG = ("too-bright", "no-finger")


class Sensor:
    """`problem` says why it is out of reach. `preview` is set while samples are arriving."""

    def __init__(
        self, calibration: Calibration, environment: Environment, changed: Callable[[], None]
    ) -> None:
        self.problem: str | None = None
        self.preview: Preview | None = None
        self.device: Device | None = None
        self.routine = Routine(calibration, on_news=lambda *news: changed(), can_be_asked=True)
        self._calibration = calibration
        self._environment = environment
        self._changed = changed
        self._opened = AsyncExitStack()

    @property
    def address(self) -> str | None:
        """The sensor that this person chose."""
        address: str | None = self._calibration.preferences.get("sensor")
        return address

    async def choose(self, address: str) -> None:
        """Connect to a sensor and, if that works, remember it."""
        await self.close()
        device = await self._opened.enter_async_context(self._environment.open(address))
        if not any(channel.kind is ChannelKind.PPG for channel in device.info.channels):
            await self.close()
            raise InputError(f"{device.info.model} gives no pulse. Choose a pulse sensor.")
        self.device, self.problem, self.routine.notices = device, None, []
        self._calibration.set_preferences(sensor=address)

    async def close(self) -> None:
        """Release the device."""
        self.device, self.routine.gain_is_set = None, False
        await self._opened.aclose()

    async def record(self, seconds: float, progress: Callable[[float], None]) -> Recording:
        """Measure, first setting the gain if that has not been done."""
        async with self.reached() as device:
            preview = self.preview = Preview(device.info)

            def on_event(event: Event) -> None:
                if not preview.seconds:
                    self._changed()  # The gain is set by now.
                preview.accept(event)
                progress(preview.seconds / seconds)
                if not isinstance(event, Status):
                    self._report(None)
                elif event.kind is StatusKind.LINK_LOST:
                    self._report(event.detail)
                else:
                    self._changed()

            try:
                return await self.routine.record(device, seconds, on_event)
            finally:
                self.preview = None

    async def watch(self) -> None:
        """Stream for a while with nothing kept, and have the gain set again if it looks wrong."""
        recording = await self.record(_WATCH_S, lambda share: None)
        if (await asyncio.to_thread(placement_advice, recording)).code in _LIGHT_IS_WRONG:
            self.routine.gain_is_set = False

    async def wait_for_turn(self, rest: Callable[[], Awaitable[None]]) -> None:
        """Stay connected until the rest is over or the meter's button is pressed."""
        async with self.reached() as device:

            async def listen() -> None:
                self._report(None)
                try:
                    await next_turn(device, rest(), must_stay=True)
                except LinkLostError as error:
                    self._report(str(error))
                    raise

            await device.call(listen)

    @asynccontextmanager
    async def reached(self) -> AsyncIterator[Device]:
        """The device, opened if need be. Any trouble with it becomes the `problem`."""
        if (address := self.address) is None:
            raise InputError("No sensor is chosen. Find and connect one first.")
        try:
            if self.device is None:
                opening = self._environment.open(address)
                self.device = await self._opened.enter_async_context(opening)
                self._changed()
            yield self.device
        except GlucopulseError as error:
            self._report(str(error))
            if not isinstance(error, LinkLostError):  # A lost link mends at the next use.
                await self.close()
            raise

    def _report(self, problem: str | None) -> None:
        if problem != self.problem:
            self.problem = problem
            self._changed()
