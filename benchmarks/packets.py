"""Decoding the meter's sample frames, against a plain construct `Array`."""

import construct
import numpy as np

from benchmarks.measure import best_seconds
from glucopulse.protocols.crc import crc16_ccitt_false
from glucopulse.protocols.meter import (
    ChannelDescription,
    Description,
    Frame,
    SampleFormat,
    decode_packet,
    encode_packet,
)
from glucopulse.protocols.meter.packets import FRAME_OVERHEAD
from glucopulse.sdk.values.arrays import Floats

_PACKETS = 2000
_CHANNELS = tuple(ChannelDescription(1, 1000 * nm, f"{nm}nm") for nm in (660, 730, 850, 940))
_METER = Description(SampleFormat.UNSIGNED, 3, 18, 100, 1, 6000, 0, 0, "", "1", "", _CHANNELS)


def _ours(packet: bytes) -> Floats:
    frame = decode_packet(packet)
    assert isinstance(frame, Frame)
    return _METER.decode_values(frame.values)


def _compare(mtu: int) -> None:
    count = (min(mtu - 3, 512) - FRAME_OVERHEAD) // _METER.value_bytes
    values = np.random.default_rng(0).integers(0, 2**18, (_PACKETS, count)).astype(np.float64)
    packets = [encode_packet(Frame(0, 0, _METER.encode_values(row))) for row in values]
    layout = construct.Struct(
        "type" / construct.Int8ul,
        "index" / construct.Int32ul,
        "channel" / construct.Int8ul,
        "samples" / construct.Array(count, construct.Int24ul),
        "crc" / construct.Int16ul,
    )

    def plain(packet: bytes) -> Floats:
        parsed = layout.parse(packet)
        assert parsed.crc == crc16_ccitt_false(packet[:-2])
        return np.array(parsed.samples, np.float64)

    for decode in (_ours, plain):
        assert np.array_equal([decode(packet) for packet in packets], values)
    ours_us = 1e6 / _PACKETS * best_seconds(lambda: list(map(_ours, packets)))
    plain_us = 1e6 / _PACKETS * best_seconds(lambda: list(map(plain, packets)))
    print(f"| {mtu} | {count} | {ours_us:.1f} | {plain_us:.1f} | {plain_us / ours_us:.1f} |")


def main() -> None:
    """Both sides check the CRC and end with an array of the same numbers."""
    print("| MTU | Values | Ours, µs | construct `Array`, µs | Times faster |")
    print("|---|---|---|---|---|")
    for mtu in (23, 185, 247, 517):
        _compare(mtu)


if __name__ == "__main__":
    main()
