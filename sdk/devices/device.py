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
    """An open sensor, feed or file. Get one from `open_device`.

    It reconnects when the link drops, drops repeated samples and counts lost ones.

    Args:
        driver: The driver that it wraps.
        emulator: The emulator behind the driver, if it is in this process.
        remote_speed: The speed of an emulator in another process.
        length: The samples in a file that an emulator replays.

    Attributes:
        info: Who it is and what it delivers.
        clock: Its source of time.
        emulator: The emulator behind an `emu://` address, or None.
        emulated: Whether its data comes from an emulator, also one in another process.
        finite: Whether it replays a file, from the start in every stream.
        reconnects: How many lost links have been mended.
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
        """The driver as one of its optional abilities, or None if it lacks that.

        Args:
            protocol: `Display`, `Gain`, `Button`, or a runtime-checkable protocol of your own.

        Examples:
            >>> from glucopulse.sdk import Display, open_blocking
            >>> with open_blocking("pulse.csv") as replay:
            ...     print(replay.device.ability(Display))
            None
        """
        ability: Any = protocol
        driver: Any = self.driver
        return driver if isinstance(driver, ability) else None

    async def call(self, action: Callable[[], Awaitable[T]]) -> T:
        """Run something on the driver, reconnecting and trying again if the link drops meanwhile.

        Args:
            action: Makes the call, such as `lambda: gain.set_gain(0, 3)`. It must be safe to
                repeat.

        Returns:
            What the call returned.

        Raises:
            DeviceError: The device refused, or the link could not be mended.
        """
        outage = Outage(self.driver)
        while True:
            try:
                self._require_link()
                return await action()
            except LinkLostError as error:
                await self._reconnect(outage, error)

    async def references(self, since: datetime | None = None) -> ReferenceLog:
        """Fetch the glucose readings of a CGM, a finger-stick meter or an export.

        Args:
            since: The earliest time wanted, with a zone. None is as far back as the source goes.

        Returns:
            The readings, oldest first, with counts of the records that were skipped.

        Raises:
            InputError: The device gives no glucose readings, or `since` has no zone.
            DeviceError: The source failed, or refused the login.

        Examples:
            >>> import asyncio
            >>> from glucopulse.sdk import open_device
            >>> async def newest():
            ...     async with open_device("emu://dexcom?speed=0&glucose=110&cgm_error=0") as cgm:
            ...         return (await cgm.references()).readings[-1]
            >>> asyncio.run(newest()).glucose_mg_dl
            110.0
        """
        if since is not None and since.tzinfo is None:
            raise InputError("`since` needs a time zone.")
        return await self.call(lambda: self.driver.history(since))

    def events(self) -> AsyncGenerator[Event, None]:
        """Start a stream, ending any earlier one. Each sample comes once or counts in a gap.

        Yields:
            `Samples` and `Gap` from a sensor, `Reference` from a source of readings, and `Status`.

        Raises:
            DeviceError: The device failed, or a lost link could not be mended.

        Examples:
            >>> import asyncio
            >>> from glucopulse.sdk import Samples, open_device
            >>> async def first_samples():
            ...     async with open_device("emu://meter?speed=0") as meter:
            ...         async for event in meter.events():
            ...             if isinstance(event, Samples):
            ...                 return event
            >>> asyncio.run(first_samples()).index
            0
        """
        return self._start_stream(self._new_sequencer())

    async def record(
        self, seconds: float | None = None, on_event: Callable[[Event], None] | None = None
    ) -> Recording:
        """Record a stretch of samples, reconnecting if the link drops meanwhile.

        Args:
            seconds: How long. None reads a replayed file to its end.
            on_event: Called with each event as it comes, for a live plot or a progress bar.

        Returns:
            A row per sample, NaN where one was lost. It is shorter only if a file ends first.

        Raises:
            InputError: The device gives no waveform, or `seconds` is not above 0, is past the size
                limits, or is left out for a live device.
            DeviceError: The device failed, or a lost link could not be mended. `recorded()` then
                has what had arrived.

        Examples:
            >>> import asyncio
            >>> from glucopulse.sdk import open_device
            >>> async def main():
            ...     async with open_device("emu://meter?speed=0&faults=drop-link@1") as meter:
            ...         recording = await meter.record(3)
            ...         print(recording.duration_s, recording.lost_samples, meter.reconnects)
            >>> asyncio.run(main())
            3.0 0 1
        """
        if seconds is None and self.info.rate_hz and not self.finite:
            raise InputError(f"{self.info.model} never ends. Say how many seconds to record.")
        seconds = limits.MAX_DURATION_S if seconds is None else seconds
        async with aclosing(self.windows(seconds, on_event)) as windows:
            return await anext(windows)

    async def windows(
        self, seconds: float, on_event: Callable[[Event], None] | None = None
    ) -> AsyncGenerator[Recording, None]:
        """Cut one stream into recordings, back to back, with no sample left out between them.

        Args:
            seconds: The length of each.
            on_event: Called with each event as it comes.

        Yields:
            Recordings of that length. Only a file too short for one gives less.

        Raises:
            InputError: The device gives no waveform, or the time is not above 0 or too long.
            DeviceError: The device failed, or a lost link could not be mended.

        Examples:
            >>> import asyncio
            >>> from glucopulse.sdk import open_device
            >>> async def lengths():
            ...     async with open_device("pulse.csv") as replay:
            ...         return [window.duration_s async for window in replay.windows(10)]
            >>> asyncio.run(lengths())
            [10.0, 10.0]
        """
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
