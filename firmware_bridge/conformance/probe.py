"""A host that mends nothing and remembers every byte, for the checks to work with."""

import asyncio
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from glucopulse.drivers.ble import BleLink
from glucopulse.drivers.meter.links import GattPackets, PacketLink
from glucopulse.drivers.meter.session import Session
from glucopulse.protocols.meter import (
    Description,
    Frame,
    Packet,
    Poll,
    Progress,
    Reply,
    Start,
    Stop,
    decode_packet,
    index_distance,
    wrap_index,
)
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.errors import ProtocolError

QUIET_S = 0.3
_STARVED_S = 2.0


class BrokenRuleError(Exception):
    """The meter broke the rule being checked. Without `evidence`, the last exchange shows it."""

    def __init__(self, detail: str, *evidence: "Seen") -> None:
        super().__init__(detail)
        self.evidence = evidence


class UndecidedError(Exception):
    """The rule cannot be checked here."""


@dataclass(frozen=True)
class Seen:
    """A packet on the link. One from the meter is `damaged` if it cannot be read."""

    way: str
    data: bytes
    time: float
    packet: Packet | None = None
    damaged: bool = False

    def __str__(self) -> str:
        return f"{self.way} {self.data.hex(' ').upper()}"


@dataclass(frozen=True)
class Placed:
    """A frame and the values that it holds, counted from the stream's first."""

    seen: Seen
    frame: Frame
    start: int
    stop: int


@dataclass
class Take:
    """One stream, with its packets as they came."""

    stream: int
    first_index: int
    seen: list[Seen] = field(default_factory=list)
    frames: list[Placed] = field(default_factory=list)
    rows: int = 0

    def has(self, rows: int) -> bool:
        """Whether the stream has come this far."""
        return self.rows >= rows

    def index(self, row: int) -> int:
        """A sample's index on the wire."""
        return wrap_index(self.first_index + row)


class Probe(Session):
    """`timed` says whether arrival times on `clock` reflect the meter's pace."""

    reply_limit_s = 1.0
    description: Description

    def __init__(self, link: PacketLink, clock: Clock, seconds: float, *, timed: bool) -> None:
        super().__init__(link, lambda packet: None)
        self.link = link
        self.clock = clock
        self.seconds = seconds
        self.timed = timed
        self.log: list[Seen] = []
        self._take: Take | None = None
        self._long_take: Take | None = None
        self._news = asyncio.Event()

    @property
    def bluetooth(self) -> BleLink:
        """For the checks that run over Bluetooth only."""
        assert isinstance(self.link, GattPackets)
        return self.link.link

    async def connect(self) -> None:
        """Make a new connection."""
        await self.link.connect()
        await self.open()

    def note_sent(self, packet: bytes) -> bytes:
        """Log a packet from the host."""
        self.log.append(Seen(">", packet, self.clock.elapsed()))
        return packet

    async def exchange(
        self, packet_for: Callable[[int], bytes], on_reply: Callable[[Reply], None] | None = None
    ) -> Reply:
        """As `Session.exchange`, logged."""
        return await super().exchange(lambda token: self.note_sent(packet_for(token)), on_reply)

    async def answers(self, packet: bytes, seconds: float) -> bool:
        """Whether a packet that is sent once gets a reply in this time."""
        since = len(self.log)
        await self.link.send(self.note_sent(packet))

        def answered() -> bool:
            packets = (seen.packet for seen in self.log[since:])
            return any(isinstance(reply, Reply) and reply.token == packet[1] for reply in packets)

        return await self.until(answered, seconds)

    def last_exchange(self) -> list[Seen]:
        """The last packet from the host and the first reply after it."""
        sent = [at for at, seen in enumerate(self.log) if seen.way == ">"]
        tail = self.log[sent[-1] :] if sent else []
        return tail[:1] + [s for s in tail if isinstance(s.packet, Reply) or s.damaged][:1]

    def receive(self, data: bytes) -> None:
        """Log a packet, and place it if it is a frame of the current stream."""
        try:
            seen = Seen("<", data, self.clock.elapsed(), decode_packet(data))
        except ProtocolError:
            seen = Seen("<", data, self.clock.elapsed(), damaged=True)
        self.log.append(seen)
        if take := self._take:
            take.seen.append(seen)
            if isinstance(frame := seen.packet, Frame):
                channels = len(self.description.channels)
                start = index_distance(take.first_index, frame.index) * channels + frame.channel
                stop = start + len(frame.values) // self.description.value_bytes
                take.frames.append(Placed(seen, frame, start, stop))
                take.rows = max(take.rows, stop // channels)
        self._news.set()
        super().receive(data)

    async def until(self, condition: Callable[[], object], seconds: float) -> bool:
        """Whether the condition comes to hold within this many real seconds."""
        deadline = time.monotonic() + seconds
        while not condition() and (remaining_s := deadline - time.monotonic()) > 0:
            self._news.clear()
            await self.wait(self._news, remaining_s)
        return bool(condition())

    async def poll(self) -> Progress:
        """Poll, confirming all that has come."""
        received = self._take.index(self._take.rows) if self._take else 0
        return (await self.request(Poll(received))).progress()

    async def start(self, seconds: float) -> Take:
        """Start a new stream and listen to this much of it. It is left running."""
        stream = secrets.randbelow(2**32 - 1) + 1

        def begin(reply: Reply) -> None:
            self._take = Take(stream, reply.index())

        self._take = None
        await self.request(Start(stream), begin)
        return await self.listen(seconds)

    async def listen(self, seconds: float) -> Take:
        """Wait for this much more of the stream, or until readable frames stop coming."""
        take = self._take
        assert take is not None
        rate_hz = self.description.rate_hz
        wanted = take.rows + max(round(seconds * rate_hz), 2)
        # A meter that is far too slow must not keep us for ever.
        deadline = time.monotonic() + 2 * seconds + 30
        while take.rows < wanted and time.monotonic() < deadline:
            before = take.rows
            due = min(before + max(round(rate_hz), 1), wanted)
            await self.until(partial(take.has, due), _STARVED_S + 1 / rate_hz)
            if take.rows == before:
                break
            await self.poll()
        return take

    async def long_take(self) -> Take:
        """One undisturbed stream, shared by the checks that only watch."""
        if self._long_take is None:
            take = await self.start(self.seconds)
            await self.request(Stop())
            self._take, self._long_take = None, take
        return self._long_take
