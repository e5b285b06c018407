import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucopulse.protocols import hk
from glucopulse.protocols.hk import Command, Damage, Frame
from tests.protocols.cuts import CUTS, cut

CB = 0xCB
H = bytes.fromhex
FRAMES = [
    ("FF CB 03 AD AA", Frame(CB, Command.ROLL_CALL)),
    ("FF CB 03 5D 5A", Frame(CB, Command.PRESENT)),
    ("FF CB 03 A3 A0", Frame(CB, Command.START)),
    ("FF CA 03 A3 A0", Frame(0xCA, Command.START)),
    ("FF CB 03 A4 A1", Frame(CB, Command.STOP)),
    ("FF CB 03 A5 A2", Frame(CB, Command.DEVICE_NUMBER)),
    ("FF CB 07 BD A2 12 34 56 78", Frame(CB, Command.DEVICE_NUMBER, H("12345678"))),
    ("FF CB 04 AD A4 05", Frame(CB, Command.AMPLITUDE, b"\x05")),
    ("FF CB 04 B2 A4 0A", Frame(CB, Command.AMPLITUDE, b"\x0a")),
    ("FF CB 03 A7 A4", Frame(CB, Command.AMPLITUDE)),
    ("FF CB 07 F2 A3 15 09 16 14", Frame(CB, 0xA3, H("15091614"))),
]
SAMPLES = [
    ("FF CB 05 A5 A0 00 00", 0),
    ("FF CB 05 3A A0 01 94", 404),
    ("FF CB 05 A7 A0 03 FF", 1023),
    ("FF CB 05 FF A0 00 5A", 90),
]
FRAME_LIKE = st.lists(
    st.binary(max_size=9) | st.sampled_from([H(text) for text, _ in FRAMES + SAMPLES] + [H("FFC0")])
).map(b"".join)


def decode(*parts):
    decoder = hk.FrameDecoder(CB)
    return [item for part in parts for item in decoder.feed(part)]


def samples(*parts):
    return [item if isinstance(item, Damage) else item.sample for item in decode(*parts)]


@pytest.mark.parametrize(("text", "frame"), FRAMES)
def test_commands_and_replies_match_the_vendors_bytes(text, frame):
    assert frame.encode() == H(text)
    assert hk.FrameDecoder(frame.device).feed(H(text)) == [frame]
    assert frame.sample is None


@pytest.mark.parametrize(("text", "sample"), SAMPLES)
def test_samples_match_the_vendors_bytes(text, sample):
    assert hk.encode_sample(CB, sample) == H(text)
    assert samples(H(text)) == [sample]


@pytest.mark.parametrize(
    "damaged",
    [
        "FF CB 05 3B A0 01 94",  # Checksum.
        "FF CB 05 A9 A0 04 00",  # 1024, with a right checksum.
        "FF CB FF 3A A0 01 94",  # A length that would swallow the next 36 frames.
        "FF 0B 05 3A A0 01 94",  # No such module.
        "FF CB 05 3A A0 01",
    ],
)
def test_a_damaged_frame_is_counted_and_costs_no_other(damaged):
    assert samples(H(SAMPLES[0][0] + damaged + SAMPLES[3][0])) == [0, Damage(1), 90]


def test_frames_of_chained_modules_are_passed_over():
    assert samples(H("FF CC 05 3A A0 01 94  FF C8 05 A5 A0 00 00" + SAMPLES[3][0])) == [90]


def test_every_sample_survives_arriving_byte_by_byte():
    data = b"".join(hk.encode_sample(CB, sample) for sample in range(1024))
    assert samples(*cut(data, range(len(data)))) == list(range(1024))


@given(FRAME_LIKE, CUTS)
def test_any_bytes_decode_the_same_wherever_they_are_cut(data, positions):
    assert decode(*cut(data, positions)) == decode(data)


@given(FRAME_LIKE)
def test_the_decoder_holds_little_back_and_recovers_from_any_bytes(data):
    assert samples(data, H(SAMPLES[1][0]) * 12)[-10:] == [404] * 10


def bare(*parts, gain_echoes=0):
    decoder = hk.BareDecoder()
    for _ in range(gain_echoes):
        decoder.expect_gain_echo()
    return b"".join(decoder.feed(part) for part in parts)


def test_bare_bytes_are_samples_with_or_without_the_echo():
    real = H("B9 B7 B8 B7 BB B9 BC B9 B8 B6 B6 B5 B5 B4 B4 B3")
    expected = [185, 183, 184, 183, 187, 185, 188, 185, 184, 182, 182, 181, 181, 180, 180, 179]
    assert list(bare(real)) == list(bare(b"\x20", b"\x32" + real)) == expected


@given(st.lists(st.sampled_from(H("20 32 33 34 00 FF"))).map(bytes), CUTS)
def test_only_the_first_echo_is_taken_out(data, positions):
    assert bare(*cut(H("20 32") + data, positions)) == data


@given(st.binary(), CUTS, st.integers(0, 3))
def test_any_bare_bytes_decode_the_same_wherever_they_are_cut(data, positions, echoes):
    data = data.replace(b"\0", H("20 34"))
    assert bare(*cut(data, positions), gain_echoes=echoes) == bare(data, gain_echoes=echoes)


def test_an_expected_gain_echo_is_taken_out_once():
    assert bare(H("01 20"), H("34 02 20 34"), gain_echoes=1) == H("01 02 20 34")


def test_identity_is_exactly_five_bytes():
    assert hk.parse_bare_identity(H("20 33 02 03 04")) == H("33 02 03 04")
    for other in ("", "20 01 02 03", "21 01 02 03 04", "20 01 02 03 04 05"):
        assert hk.parse_bare_identity(H(other)) is None
