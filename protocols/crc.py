"""The 16-bit checksums that our protocols use."""

from binascii import crc_hqx

_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def crc16_ccitt_false(data: bytes) -> int:
    """Polynomial 0x1021, initial value 0xFFFF, not reflected. `123456789` gives 0x29B1."""
    return crc_hqx(data, 0xFFFF)


def crc16_mcrf4xx(data: bytes) -> int:
    """The same, reflected: Bluetooth's E2E-CRC. `123456789` gives 0x6F91."""
    crc = crc16_ccitt_false(data.translate(_REVERSED))
    return _REVERSED[crc & 0xFF] << 8 | _REVERSED[crc >> 8]
