"""The framing of MCUmgr's Simple Management Protocol over Bluetooth LE. Payloads are CBOR maps."""

from dataclasses import asdict, dataclass, replace

import construct as c

SERVICE_UUID = "8d53dc1d-1db7-4cd3-868b-8a527460aa84"
CHARACTERISTIC_UUID = "da2e7828-fbce-4e01-ae9e-261174997c48"
HEADER_BYTES = 8
READ, WRITE = 0, 2

_MESSAGE = c.Struct(
    "first" / c.Int8ub,
    c.Padding(1),
    "length" / c.Rebuild(c.Int16ub, c.len_(c.this.payload)),
    "group" / c.Int16ub,
    "sequence" / c.Int8ub,
    "command" / c.Int8ub,
    "payload" / c.Bytes(c.this.length),
)


@dataclass(frozen=True)
class Message:
    """A request or a reply. `version` is 0 for SMP v1 and 1 for v2."""

    version: int
    operation: int
    group: int
    sequence: int
    command: int
    payload: bytes

    def reply(self, payload: bytes) -> "Message":
        """The reply to this request."""
        return replace(self, operation=self.operation + 1, payload=payload)

    def __bytes__(self) -> bytes:
        return bytes(_MESSAGE.build(asdict(self) | {"first": self.version << 3 | self.operation}))


class Reassembler:
    """Joins the packets of one connection into messages. It never holds much over 64 KB."""

    def __init__(self) -> None:
        self._held = b""

    def feed(self, packet: bytes) -> list[Message]:
        """The messages that this packet completes."""
        self._held += packet
        messages: list[Message] = []
        while True:
            try:
                raw = _MESSAGE.parse(self._held)
            except c.StreamError:
                return messages
            self._held = self._held[HEADER_BYTES + raw.length :]
            version, operation = raw.first >> 3 & 3, raw.first & 7
            messages.append(
                Message(version, operation, raw.group, raw.sequence, raw.command, raw.payload)
            )
