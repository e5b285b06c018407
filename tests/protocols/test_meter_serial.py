import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucopulse.protocols.meter.serial_frames import Deframer, enframe
from glucopulse.sdk import InputError
from tests.protocols.meter_examples import SESSION, hex_examples

PACKETS = [packet for way, packet in SESSION if way]


@pytest.mark.parametrize(
    ("packet", "stuffed"),
    [
        ("00", "01 01"),
        ("00 00", "01 01 01"),
        ("11 22 00 33", "03 11 22 02 33"),
        ("11 22 33 44", "05 11 22 33 44"),
        ("11 00 00 00", "02 11 01 01 01"),
        ("AB" * 253, "FE" + "AB" * 253),
    ],
)
def test_cobs_by_its_usual_examples(packet, stuffed):
    assert enframe(bytes.fromhex(packet)) == bytes.fromhex(f"00 {stuffed} 00")
    assert Deframer().feed(bytes.fromhex(f"{stuffed} 00")) == [bytes.fromhex(packet)]


def test_the_documented_frames():
    line = b"".join(data for _, data in hex_examples("Serial line"))
    assert [packet.hex() for packet in Deframer().feed(line)] == ["0101000044c5", "02065700204c"]


def test_a_packet_past_the_limit_is_neither_sent_nor_received():
    with pytest.raises(InputError):
        enframe(bytes(254))
    deframer = Deframer()
    assert deframer.feed(b"\1" * 100_000) + deframer.feed(b"\0") == [b""]


def test_any_one_byte_lost_added_or_changed_spares_the_neighbours():
    for before, hit, after in zip(PACKETS, PACKETS[1:], PACKETS[2:], strict=False):
        frame = enframe(hit)
        for at in range(len(frame)):
            for instead in (b"", b"\0", b"\xff", frame[at : at + 1] * 2):
                line = enframe(before) + frame[:at] + instead + frame[at + 1 :] + enframe(after)
                first, *_, last = Deframer().feed(line)
                assert (first, last) == (before, after)


@given(st.binary(), st.lists(st.binary(min_size=1, max_size=253)), st.integers(1, 40))
def test_packets_come_whole_after_any_noise_and_in_pieces_of_any_size(noise, packets, size):
    line, deframer = noise + b"".join(map(enframe, packets)), Deframer()
    found = [p for at in range(0, len(line), size) for p in deframer.feed(line[at : at + size])]
    assert found[len(found) - len(packets) :] == packets
