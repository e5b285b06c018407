"""What both directions share: the UUIDs, the checksum and the wrapping sample index."""

from glucopulse.protocols.crc import crc16_ccitt_false
from glucopulse.sdk.errors import ProtocolError

SERVICE_UUID = "8f1c0001-5b6e-4c1d-9a37-6d2e0b7c4a51"
COMMAND_UUID = "8f1c0002-5b6e-4c1d-9a37-6d2e0b7c4a51"
DATA_UUID = "8f1c0003-5b6e-4c1d-9a37-6d2e0b7c4a51"
SMALLEST_PACKET = 20
CRC_BYTES = 2


def seal(body: bytes) -> bytes:
    """Append the CRC."""
    return body + crc16_ccitt_false(body).to_bytes(CRC_BYTES, "little")


def unseal(packet: bytes) -> bytes:
    """Check and remove the CRC. Every body has at least two bytes."""
    body = packet[:-CRC_BYTES]
    if len(body) < 2 or crc16_ccitt_false(body) != packet[-2] | packet[-1] << 8:
        raise ProtocolError("A packet fails its CRC.", reason="bad-crc", data=packet)
    return body


def wrap_index(count: int) -> int:
    """A count of samples as the 32-bit index on the wire."""
    return count & 0xFFFF_FFFF


def index_distance(start: int, end: int) -> int:
    """How many samples `end` lies after `start`, across the wrap. Negative if it lies before."""
    return wrap_index(end - start + 2**31) - 2**31
