"""One interface for sensors, feeds and files."""

import asyncio
import logging
import math
from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import aclosing, suppress
from datetime import datetime
from typing import Any, TypeVar

import numpy as np

from glucopulse.sdk.devices.driver import DeviceInfo, Driver, DriverEvent
from glucopulse.sdk.devices.emulator import Emulator
from glucopulse.sdk.devices.outage import Outage
from glucopulse.sdk.devices.recorder import Recorder
from glucopulse.sdk.devices.sequencer import Sequencer
from glucopulse.sdk.devices.timeline import Timeline
from glucopulse.sdk.errors import DeviceError, InputError, LinkLostError
from glucopulse.sdk.support import limits
from glucopulse.sdk.values.events import Event, ReferenceLog, Status, StatusKind
from glucopulse.sdk.values.recording import Recording

_log = logging.getLogger(__name__)
T = TypeVar("T")


class Device:
    """An open device. Get one from `open_device`.

    `emulator` is the emulator behind an `emu://` address; `emulated` also covers one in another
    process. `reconnects` counts the lost links that were mended. A `finite` device replays a
    file, from its start in every stream.
    """

    info: DeviceInfo

    def __init__(
        self,
        driver: Driver,
        *,
        emulator: Emulator | None = None,
        remote_speed: float | None = None,
        length: int | None = None,
    ) -> None:
        self.driver = driver
        self.clock = driver.clock
        self.emulator = emulator
        self.emulated = emulator is not None or remote_speed is not None
        self.finite = length is not None or not driver.live
        self.reconnects = 0
        self._length = length
        self._unmended: LinkLostError | None = None
        self._paced = driver.live and remote_speed in (None, 1)
        self._recorder: Recorder | None = None
        self._stream: AsyncGenerator[Event, None] | None = None

    async def _open(self) -> None:
        try:
            self.info = await self.driver.connect()
        except LinkLostError as error:
            self.info = await self._connect_again(Outage(self.driver), error)
        self.emulated |= self.info.emulated
        _log.info("%s: connected", self.driver.address.scheme)

    async def _close(self) -> None:
        try:
            if self._stream is not None:
                await self._stream.aclose()
        finally:
            await self.driver.disconnect()
            _log.info("%s: closed", self.driver.address.scheme)

    @property
    def identity(self) -> str | None:
        """What a profile is tied to: the serial number or, for a sensor without one, the model."""
        return self.info.serial or (self.info.model if self.driver.live else None)

    def ability(self, protocol: Callable[..., T]) -> T | None:
        """The driver as a `Display`, `Gain` or other ability, or None if it lacks that."""
        ability: Any = protocol
        driver: Any = self.driver
        return driver if isinstance(driver, ability) else None

    async def call(self, action: Callable[[], Awaitable[T]]) -> T:
        """Run something that is safe to repeat, reconnecting if the link drops meanwhile."""
        outage = Outage(self.driver)
        while True:
            try:
                self._require_link()
                return await action()
            except LinkLostError as error:
                await self._reconnect(outage, error)

    async def references(self, since: datetime | None = None) -> ReferenceLog:
        """The glucose readings from `since` on, or all within reach, oldest first."""
        if since is not None and since.tzinfo is None:
            raise InputError("`since` needs a time zone.")
        return await self.call(lambda: self.driver.history(since))

    def events(self) -> AsyncGenerator[Event, None]:
        """Start a stream, ending any earlier one. Each sample comes once or counts in a gap."""
        return self._start_stream(self._new_sequencer())

    async def record(
        self, seconds: float | None = None, on_event: Callable[[Event], None] | None = None
    ) -> Recording:
        """Record for this long, or until a replayed file ends."""
        if seconds is None and self.info.rate_hz and not self.finite:
            raise InputError(f"{self.info.model} never ends. Say how many seconds to record.")
        seconds = limits.MAX_DURATION_S if seconds is None else seconds
        async with aclosing(self.windows(seconds, on_event)) as windows:
            return await anext(windows)

    async def windows(
        self, seconds: float, on_event: Callable[[Event], None] | None = None
    ) -> AsyncGenerator[Recording, None]:
        """One stream as recordings, back to back. Only a file too short for one gives less."""
        header, sequencer = self._header(), self._new_sequencer()
        if not (math.isfinite(seconds) and seconds > 0):
            raise InputError(f"Cannot record for {seconds:g} seconds. Give a time above 0.")
        if not self.finite:
            rows = round(seconds * header.rate_hz)
            limits.check_recording(rows, len(header.channels), header.rate_hz)
        recorder = self._recorder = Recorder(header, sequencer, seconds)
        any_full = False
        async with aclosing(self._start_stream(sequencer)) as events:
            async for event in events:
                if on_event:
                    on_event(event)
                recorder.add(event)
                while recorder.full:
                    any_full = True
                    yield recorder.window()
                    recorder.advance()
        if not any_full:
            yield recorder.window()

    def recorded(self) -> Recording:
        """What had arrived when `record` failed or was cancelled."""
        return self._recorder.window() if self._recorder else self._header()

    def _header(self) -> Recording:
        info = self.info
        if info.rate_hz is None:
            raise InputError(
                f"{info.model} gives glucose readings, not a waveform. Name a pulse source."
            )
        return Recording(
            info.channels,
            np.empty((0, len(info.channels))),
            info.rate_hz,
            device_id=self.identity,
            firmware=info.firmware,
            emulated=self.emulated,
            rate_fault=info.rate_fault,
        )

    def _new_sequencer(self) -> Sequencer:
        timeline = Timeline(self.info.rate_hz or 1.0, exact=self.info.rate_is_exact)
        return Sequencer(
            timeline, self.clock, paced=self._paced, length=self._length, dated=self.driver.live
        )

    def _start_stream(self, sequencer: Sequencer) -> AsyncGenerator[Event, None]:
        self._stream = self._run_stream(sequencer, self._stream)
        return self._stream

    async def _run_stream(
        self, sequencer: Sequencer, previous: AsyncGenerator[Event, None] | None
    ) -> AsyncGenerator[Event, None]:
        if previous is not None:
            await previous.aclose()
            previous = None  # Or each stream would keep every earlier one alive.
        outage = Outage(self.driver)
        resume_at, began = None, False
        try:
            while True:
                try:
                    self._require_link()
                    began = True
                    async with aclosing(self.driver.stream(resume_at)) as stream:
                        while (item := await self._next(stream)) is not None:
                            if not isinstance(item, Status):
                                outage.end()
                            for event in sequencer.accept(item):
                                yield event
                            if sequencer.finished:
                                break
                    return
                except LinkLostError as error:
                    yield Status(StatusKind.LINK_LOST, str(error))
                    sequencer.interrupt()
                    await self._reconnect(outage, error)
                    resume_at = sequencer.next_index if began else None
                    yield Status(StatusKind.RECONNECTED)
        finally:
            with suppress(DeviceError):
                await self.driver.stop()

    def _require_link(self) -> None:
        """After giving up on a lost link, make the next use try again."""
        if self._unmended is not None:
            raise LinkLostError(str(self._unmended), reason=self._unmended.reason)

    async def _next(self, stream: AsyncGenerator[DriverEvent, None]) -> DriverEvent | None:
        limit = self.driver.silence_limit_s
        try:
            async with asyncio.timeout(limit):
                return await anext(stream, None)
        except TimeoutError:
            raise LinkLostError(
                f"{self.info.model} has gone silent. Check that it is switched on and in reach.",
                reason="silent",
            ) from None

    async def _reconnect(self, outage: Outage, error: LinkLostError) -> None:
        self._unmended = error
        info = await self._connect_again(outage, error)
        was = self.info
        if (info.serial, info.channels, info.rate_hz) != (was.serial, was.channels, was.rate_hz):
            raise DeviceError(
                f"After a lost link, {self.driver.address} is another device or has other "
                "channels. Open it again.",
                reason="device-changed",
            )
        self.info, self._unmended = info, None
        self.reconnects += 1
        _log.info("%s: reconnected", self.driver.address.scheme)

    async def _connect_again(self, outage: Outage, error: LinkLostError) -> DeviceInfo:
        while True:
            await self.driver.disconnect()
            await outage.wait(error)
            try:
                return await self.driver.connect()
            except LinkLostError as again:
                error = again
