"""Downloading stored records over Bluetooth, for finger-stick meters and CGMs alike."""

import asyncio
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import tzinfo
from functools import partial
from typing import Any, ClassVar, Generic, TypeVar

from glucopulse.drivers.backfill import BackfillingDriver
from glucopulse.drivers.ble import BleDriver, GattRefusedError
from glucopulse.protocols.bluetooth import racp
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.devices.driver import DeviceInfo
from glucopulse.sdk.errors import DeviceError, LinkLostError, ProtocolError
from glucopulse.sdk.files.tables.time_zones import parse_zone
from glucopulse.sdk.values.sensor_traces import source_label

R = TypeVar("R")
Packet = tuple[str, bytes]
"""A notification and the characteristic that it came from."""

SILENCE_S = 30.0
_ATTEMPTS = 5
_MOST_PACKETS = 2 * (racp.LARGEST_NUMBER + 1)
_BUSY = 0xFE


@dataclass(frozen=True)
class Download(Generic[R]):
    """Records by number, and how many more there are that never came through whole."""

    records: dict[int, R]
    lost: int


class RecordDriver(BleDriver, BackfillingDriver, Generic[R]):
    """Writes nothing to a device but the requests to count and to report its records."""

    options = BleDriver.options | {"tz"}
    title: ClassVar[str]
    notifying: ClassVar[tuple[str, ...]]
    """The characteristics that records come from. Only the first must exist."""
    _source = ""

    def __init__(
        self, address: Address, clock: Clock, *, tz: str | tzinfo | None = None, **link: Any
    ) -> None:
        super().__init__(address, clock, **link)
        self._zone = parse_zone(address.options.get("tz") or tz)
        self._one_at_a_time = asyncio.Lock()
        self._inbox: asyncio.Queue[Packet] | None = None
        self._unfinished = False

    async def connect(self) -> DeviceInfo:
        await self.link.connect()
        self._unfinished = False
        required, *optional = self.notifying
        for uuid in (required, *filter(self.link.properties, optional), racp.UUID):
            await self.link.subscribe(uuid, partial(self._receive, uuid))
        model, serial, firmware = [await self.link.read_text(u) for u in ("2A24", "2A25", "2A26")]
        self._source = source_label(self.scheme, model or "", serial or self.link.target.casefold())
        return DeviceInfo(model or self.title, serial, firmware)

    @abstractmethod
    def _decode(self, packets: list[Packet]) -> Iterator[tuple[int, R | None]]:
        """The records in a transfer with their numbers. None stands for a damaged one."""

    async def _download(self, first: int) -> Download[R]:
        """The records from number `first` on. The transfer is repeated while some are missing."""
        records: dict[int, R] = {}
        async with self._one_at_a_time:
            expected = (await self._run(racp.Operation.COUNT, first))[0].count
            for _ in range(_ATTEMPTS):
                decoded = list(self._decode(await self._report(first)))
                records |= {n: r for n, r in decoded if r is not None and n >= first}
                damaged = sum(record is None for _, record in decoded)
                lost = damaged if expected is None else max(expected - len(records), 0)
                if not lost:
                    break
        return Download(records, lost)

    async def _report(self, first: int) -> list[Packet]:
        response, packets = await self._run(racp.Operation.REPORT, first)
        if response.result in (racp.Result.SUCCESS, racp.Result.NO_RECORDS):
            return packets
        if response.result == racp.Result.NOT_COMPLETED:
            raise self._interrupted()
        if first:  # Some devices can only send everything.
            return await self._report(0)
        raise DeviceError(
            f"{self.link.target} will not send its records (result {response.result}). "
            "Switch it off and on, and pair it again.",
            reason="records-refused",
        )

    async def _run(
        self, operation: racp.Operation, first: int
    ) -> tuple[racp.Response, list[Packet]]:
        """One procedure: the response that ends it, and the notifications that came before."""
        if self._unfinished:
            raise self._interrupted()  # Only a new connection is sure to be free of its remains.
        inbox = self._inbox = asyncio.Queue(_MOST_PACKETS)
        self._unfinished = True
        packets: list[Packet] = []
        try:
            await self.link.write(racp.UUID, racp.encode_request(operation, first))
            while len(packets) < _MOST_PACKETS:
                uuid, data = await self._next_packet(inbox)
                if uuid != racp.UUID:
                    packets.append((uuid, data))
                elif (response := racp.parse_response(data)).request == operation:
                    self._unfinished = False
                    return response, packets
        except GattRefusedError as error:
            raise self._interrupted() if error.code == _BUSY else error from None
        finally:
            self._inbox = None
        raise ProtocolError(f"{self.link.target} sends records without end. Restart it.")

    async def _next_packet(self, inbox: asyncio.Queue[Packet]) -> Packet:
        """What has arrived counts even if the link has gone: meters switch off once they finish."""
        try:
            async with self.link.watch(SILENCE_S):
                return await inbox.get()
        except LinkLostError:
            if inbox.empty():
                raise
            return inbox.get_nowait()

    def _receive(self, uuid: str, data: bytes) -> None:
        """Between procedures a notification is dropped, as the next download will bring it."""
        if self._inbox is not None:
            with suppress(asyncio.QueueFull):
                self._inbox.put_nowait((uuid, data))

    def _interrupted(self) -> LinkLostError:
        return LinkLostError(
            f"{self.link.target} did not finish sending its records. Keep it on and within reach.",
            reason="transfer-interrupted",
            retry_after_s=1,
        )
