"""Commands to a meter: one at a time, each repeated until it is acknowledged."""

import asyncio
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from glucopulse.drivers.meter.links import PacketLink
from glucopulse.protocols.meter import (
    Command,
    Describe,
    Frame,
    Reply,
    Result,
    State,
    decode_packet,
    encode_command,
)
from glucopulse.sdk.errors import DeviceError, LinkLostError, ProtocolError

_log = logging.getLogger(__name__)
_LONGEST_BACK_OFF_S = 0.25
_FEWEST_TRIES = 8


@dataclass
class _Pending:
    token: int
    on_reply: Callable[[Reply], None] | None
    reply: Reply | None = None
    error: ProtocolError | None = None
    answered: asyncio.Event = field(default_factory=asyncio.Event)


class Session:
    """Hands each frame and state to `on_packet`, or None for a packet that was damaged."""

    reply_limit_s = 3.0

    def __init__(self, link: PacketLink, on_packet: Callable[[Frame | State | None], None]) -> None:
        self._link = link
        self._on_packet = on_packet
        self._turn = asyncio.Lock()
        self._token = 0
        self._pending: _Pending | None = None
        self._round_trip_s = 0.0

    @property
    def patience_s(self) -> float:
        """How long an answer may take on this link before it counts as lost."""
        return max(3 * self._round_trip_s, self._link.least_patience_s)

    async def open(self) -> None:
        """Start listening on a new connection."""
        await self._link.listen(self.receive)

    async def describe(self) -> bytes:
        """The meter's description, put together from its pages."""
        data = b""
        while True:
            length, page = (await self.request(Describe(len(data)))).page()
            data += page
            if len(data) >= length or not page:
                return data

    async def request(
        self, command: Command, on_reply: Callable[[Reply], None] | None = None
    ) -> Reply:
        """Send a command that must succeed. `on_reply` runs before any later packet is handled."""
        reply = await self.exchange(lambda token: encode_command(command, token), on_reply)
        _log.debug("%s: %s", type(command).__name__, reply.outcome)
        if reply.result != Result.OK:
            raise DeviceError(
                f"The meter refused {command}: {reply.outcome}. "
                "Restart it; if that does not help, check its firmware.",
                reason="command-refused",
            )
        return reply

    async def exchange(
        self, packet_for: Callable[[int], bytes], on_reply: Callable[[Reply], None] | None = None
    ) -> Reply:
        """Send the packet made for the next token, and return whatever the meter replies."""
        async with self._turn:
            self._token = (self._token + 1) % 256
            pending = self._pending = _Pending(self._token, on_reply)
            try:
                await self._repeat(packet_for(pending.token), pending.answered)
            finally:
                self._pending = None
        if pending.error:
            raise pending.error
        assert pending.reply is not None
        return pending.reply

    async def _repeat(self, packet: bytes, answered: asyncio.Event) -> None:
        began, tries = time.monotonic(), 0
        while not answered.is_set():
            sent = time.monotonic()
            if tries >= _FEWEST_TRIES and sent - began > self.reply_limit_s:
                raise LinkLostError(
                    "The meter does not answer commands. Restart it, and bring it nearer or "
                    "check its cable.",
                    reason="silent",
                )
            await self._link.send(packet)
            self._round_trip_s += (min(time.monotonic() - sent, 1) - self._round_trip_s) / 4
            if not answered.is_set():
                back_off_s = min(self._link.least_patience_s * 1.5**tries, _LONGEST_BACK_OFF_S)
                await self.wait(answered, max(self.patience_s, back_off_s))
            tries += 1

    async def wait(self, event: asyncio.Event, seconds: float) -> bool:
        """Whether the event came in time. A dropped link raises."""
        await self._link.wait(event, seconds)
        return event.is_set()

    def receive(self, data: bytes) -> None:
        """Take one packet."""
        try:
            packet = decode_packet(data)
        except ProtocolError:
            self._on_packet(None)
            return
        if isinstance(packet, Reply):
            self._on_reply(packet)
        elif packet is not None:
            self._on_packet(packet)

    def _on_reply(self, reply: Reply) -> None:
        pending = self._pending
        if pending is None or pending.token != reply.token or pending.answered.is_set():
            return
        pending.reply = reply
        pending.answered.set()
        if pending.on_reply and reply.result == Result.OK:
            try:
                pending.on_reply(reply)
            except ProtocolError as error:
                pending.error = error
