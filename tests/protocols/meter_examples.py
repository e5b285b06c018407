"""The literal bytes in the protocol document."""

import re
from pathlib import Path

from glucopulse.protocols.meter import ChannelDescription, Description

DOCUMENT = (Path(__file__).parents[2] / "docs" / "meter-protocol.md").read_text(encoding="utf-8")
_BLOCKS = re.findall(r"```text\n(.*?)```", DOCUMENT, re.DOTALL)

DESCRIPTION_BYTES = bytes.fromhex(_BLOCKS[0])
DESCRIPTION = Description(
    format=0,
    value_bytes=3,
    converter_bits=18,
    rate_samples=100,
    rate_seconds=1,
    buffer_samples=6000,
    gain_levels=8,
    largest_led_current=500,
    model="M1",
    serial="A7",
    firmware="1.0",
    channels=(ChannelDescription(1, 660_000, "660nm"), ChannelDescription(1, 940_000, "940nm")),
)


def _step(line):
    packet = re.match(r"([<>])((?: [0-9A-F]{2})+)", line)
    return (packet[1], bytes.fromhex(packet[2])) if packet else ("", line.strip())


def hex_examples(heading):
    """The steps in the `hex` block of one section."""
    block = re.search(rf"## {heading}\n.*?```hex\n(.*?)```", DOCUMENT, re.DOTALL)[1]
    return [_step(line) for line in block.splitlines()]


SESSION = [_step(line) for block in _BLOCKS[1:] for line in block.splitlines()]
"""(">" or "<", packet), or ("", something that happens at the meter)."""
