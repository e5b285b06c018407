"""A file as a device: the samples of a recording, or the readings of a glucose export."""

import asyncio
import re
from collections.abc import AsyncGenerator, Iterator, Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import ClassVar

import numpy as np

from glucopulse.sdk import (
    Address,
    Block,
    Clock,
    DeviceInfo,
    Driver,
    GlucoseUnit,
    InputError,
    Recording,
    Reference,
    ReferenceLog,
    Status,
    StatusKind,
)
from glucopulse.sdk.devices.driver import DriverEvent
from glucopulse.sdk.files import read_recording, read_references
from glucopulse.sdk.files.access import readable_file
from glucopulse.sdk.files.recordings.reading import binary_format
from glucopulse.sdk.files.references.reading import holds_references
from glucopulse.sdk.files.tables.time_zones import Zone

_BLOCK_S = 0.1


class ReplayDriver(Driver):
    """Plays a file from its top, flat out unless `speed` is set. Times are the file's either way.

    With `references_only` the file is read as an export whatever it looks like, so that an error
    says what an export lacks.
    """

    options: ClassVar[frozenset[str]] = frozenset(
        {"speed", "rate", "tz", "date_order", "unit", "time_column", "glucose_column", "kind"}
    )
    live = False
    silence_limit_s = None
    content: Recording | ReferenceLog
    """All that the file holds, once connected."""

    def __init__(
        self,
        address: Address,
        clock: Clock,
        *,
        rate_hz: float | None = None,
        tz: Zone = None,
        date_order: str | None = None,
        channels: Mapping[str, str] | None = None,
        unit: GlucoseUnit | str | None = None,
        references_only: bool = False,
        time_column: str | None = None,
        glucose_column: str | None = None,
        kind: str | None = None,
    ) -> None:
        address = _with_options_split(address)
        super().__init__(address, clock)
        # A Windows address has a slash before its drive: file:///C:/data.csv.
        self.path = Path(re.sub(r"^/(?=[A-Za-z]:)", "", address.target))
        self._speed = address.number("speed", 0)
        self._rate_hz = address.number("rate", 0) if "rate" in address.options else rate_hz
        if rate_hz not in (None, self._rate_hz):
            raise InputError(f"{address} names another rate than --rate does. Give only one.")
        self._tz = address.options.get("tz", tz)
        self._date_order = address.options.get("date_order", date_order)
        self._unit = address.options.get("unit", unit)
        self._channels = channels
        given = {"time_column": time_column, "glucose_column": glucose_column, "kind": kind}
        self._table = {name: address.options.get(name, value) for name, value in given.items()}
        self._references_only = references_only or any(self._table.values())

    async def connect(self) -> DeviceInfo:
        """Read the file."""
        content = self.content = await asyncio.to_thread(self._read)
        if isinstance(content, ReferenceLog):
            return DeviceInfo(self.path.name)
        return DeviceInfo(
            self.path.name,
            content.device_id,
            content.firmware,
            content.channels,
            content.rate_hz,
            emulated=content.emulated,
            rate_fault=content.rate_fault,
        )

    async def disconnect(self) -> None:
        """Nothing is held open."""

    async def history(self, since: datetime | None) -> ReferenceLog:
        """The export's readings from `since` on."""
        if isinstance(self.content, Recording):
            return await super().history(since)
        readings = tuple(r for r in self.content.readings if since is None or r.time >= since)
        return replace(self.content, readings=readings)

    async def stream(self, resume_at: int | None) -> AsyncGenerator[DriverEvent, None]:
        """Yield the reader's notes, then each block or reading when it is due."""
        content = self.content
        for note in content.notes:
            yield Status(StatusKind.NOTICE, note)
        began = self.clock.elapsed()
        items = _blocks(content) if isinstance(content, Recording) else _readings(content)
        for due_s, item in items:
            await self.clock.sleep_until(began + due_s / self._speed if self._speed else began)
            yield item

    def _read(self) -> Recording | ReferenceLog:
        path = readable_file(self.path)
        if self._references_only or (not binary_format(path) and holds_references(path)):
            return read_references(
                path, tz=self._tz, date_order=self._date_order, unit=self._unit, **self._table
            )
        return read_recording(
            path,
            rate_hz=self._rate_hz,
            channels=self._channels,
            tz=self._tz,
            date_order=self._date_order,
        )


def _with_options_split(address: Address) -> Address:
    """`pulse.csv?speed=1` has options, unless a file has just that name."""
    path, _, query = address.target.rpartition("?")
    if not path or "=" not in query or Path(address.target).exists():
        return address
    return Address("file", path, {**Address.parse(f"file://?{query}").options, **address.options})


def _blocks(recording: Recording) -> Iterator[tuple[float, Block]]:
    """Each block with the time of its end. Rows without any value are left out, to become gaps."""
    values, rate_hz = recording.values, recording.rate_hz
    size = max(round(_BLOCK_S * rate_hz), 1)
    present = ~np.isnan(values).all(axis=1)
    runs = np.flatnonzero(np.diff(present, prepend=False, append=False)).reshape(-1, 2).tolist()

    def block(first: int, stop: int) -> tuple[float, Block]:
        time = recording.start and recording.start + timedelta(seconds=first / rate_hz)
        return stop / rate_hz, Block(values[first:stop], first, time=time)

    for begin, end in runs:
        yield from (block(first, min(first + size, end)) for first in range(begin, end, size))
    if len(values) and np.isnan(values[-1]).all():
        yield block(len(values), len(values))


def _readings(log: ReferenceLog) -> Iterator[tuple[float, Reference]]:
    return (((r.time - log.readings[0].time).total_seconds(), r) for r in log.readings)
