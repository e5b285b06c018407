from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucopulse.protocols import meter
from glucopulse.protocols.crc import crc16_ccitt_false, crc16_mcrf4xx
from glucopulse.sdk import InputError, ProtocolError
from tests.protocols.meter_examples import DESCRIPTION, DESCRIPTION_BYTES, SESSION

SENT = [packet for way, packet in SESSION if way == ">"]
RECEIVED = [packet for way, packet in SESSION if way == "<"]


def test_checksums_give_their_published_check_values():
    assert crc16_ccitt_false(b"123456789") == 0x29B1
    assert crc16_mcrf4xx(b"123456789") == 0x6F91
    assert crc16_mcrf4xx(bytes.fromhex("3E010203040506070809")) == 0x2F01


def test_the_documented_commands_mean_what_the_document_says():
    commands = [
        meter.Describe(0),
        meter.Describe(52),
        meter.SetClock(1772348400, 60),
        meter.SetLed(1, 125),
        meter.SetGain(0, 4),
        meter.Start(0x12345678),
        meter.Start(0x12345678),
        meter.Resend(0, 1),
        meter.Poll(2),
        meter.Stop(),
        meter.Show(0, 0, 104, 88, 121, -12, 1772348430, 900),
        meter.Show(1, 1, 58, 49, 67, unix_time=1772348430, valid_for_s=900),
        meter.Label(0, b"in range"),
        meter.Show(0, 0, low=70, high=180, unix_time=1772348430, valid_for_s=900, label_length=8),
        meter.Show(7, 0, valid_for_s=60),
    ]
    for token, (command, packet) in enumerate(zip(commands, SENT[:15], strict=True), start=1):
        assert meter.encode_command(command, token) == packet
        assert meter.decode_command(packet) == (command, token)


def test_the_documented_packets_mean_what_the_document_says():
    packets = [meter.decode_packet(packet) for packet in RECEIVED]
    assert [meter.encode_packet(packet) for packet in packets] == RECEIVED
    frame = next(packet for packet in packets if isinstance(packet, meter.Frame))
    assert (frame.index, frame.channel) == (2**32 - 1, 0)
    assert DESCRIPTION.decode_values(frame.values).tolist() == [100000, 120000, 100010, 120020]
    poll = next(p for p in packets if isinstance(p, meter.Reply) and p.token == 9)
    state = meter.State(streaming=True, finger_on=True, clock_set=True, battery=87, presses=0)
    assert poll.progress() == meter.Progress(state, 0x12345678, 2**32 - 1, 2)


def test_the_documented_description():
    assert DESCRIPTION.to_bytes() == DESCRIPTION_BYTES
    assert replace(DESCRIPTION, version=2).to_bytes() == DESCRIPTION_BYTES + b"\x02"
    for addition, version in ((b"", 1), (b"\0", 1), (b"\x02", 2), (b"\x03later", 3)):
        read = meter.Description.from_bytes(DESCRIPTION_BYTES + addition)
        assert read == replace(DESCRIPTION, version=version)
    assert DESCRIPTION.limits == (0, 262143)
    assert replace(DESCRIPTION, format=1).limits == (-131072, 131071)


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (b"\x02" + DESCRIPTION_BYTES[1:], "version 2"),
        (DESCRIPTION_BYTES[:-1], "cut short"),
        (replace(DESCRIPTION, format=2).to_bytes(), "no such values"),
        (replace(DESCRIPTION, converter_bits=25).to_bytes(), "converter bits"),
        (replace(DESCRIPTION, rate_seconds=0).to_bytes(), "rate"),
        (replace(DESCRIPTION, channels=()).to_bytes(), "one channel"),
        (replace(DESCRIPTION, channels=DESCRIPTION.channels * 2).to_bytes(), "different name"),
        (replace(DESCRIPTION, serial="").to_bytes(), "serial"),
    ],
)
def test_a_flawed_description_is_refused(data, complaint):
    with pytest.raises(ProtocolError, match=complaint):
        meter.Description.from_bytes(data)


@pytest.mark.parametrize("signed", [False, True])
@pytest.mark.parametrize("width", [1, 2, 3, 4])
@given(data=st.binary(min_size=12, max_size=12))
def test_integers_decode_as_python_reads_them(width, signed, data):
    description = replace(DESCRIPTION, format=int(signed), value_bytes=width)
    expected = [
        int.from_bytes(data[at : at + width], "little", signed=signed) for at in range(0, 12, width)
    ]
    assert description.decode_values(data).tolist() == expected
    assert description.encode_values(np.array(expected, float)) == data


def test_every_cut_and_every_flipped_bit_is_rejected():
    for packet in RECEIVED:
        number = int.from_bytes(packet)
        flipped = [(number ^ 1 << bit).to_bytes(len(packet)) for bit in range(8 * len(packet))]
        for damaged in flipped + [packet[:length] for length in range(len(packet))]:
            with pytest.raises(ProtocolError):
                meter.decode_packet(damaged)


@given(st.integers(0, 11), st.binary(max_size=60))
def test_any_bytes_decode_to_themselves_or_raise_our_error(first, rest):
    packet = meter.seal(bytes([first]) + rest)
    with suppress(ProtocolError):
        assert meter.encode_command(*meter.decode_command(packet)) == packet
    with suppress(ProtocolError):
        if isinstance(decoded := meter.decode_packet(packet), meter.Frame | meter.Reply):
            assert meter.encode_packet(decoded) == packet
    with suppress(ProtocolError):
        assert meter.Description.from_bytes(DESCRIPTION_BYTES[: 4 * first] + rest).channels


def test_a_value_that_does_not_fit_is_refused_and_not_wrapped():
    with pytest.raises(InputError):
        meter.encode_command(meter.SetGain(0, 256), 1)


def test_distances_cross_the_wrap():
    assert meter.index_distance(2**32 - 3, 4) == 7
    assert meter.index_distance(4, 2**32 - 3) == -7
