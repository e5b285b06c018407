"""Frames and values are those of the vendor's PpgDataTest.kt and EcgDataTest.kt."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucopulse.protocols import polar
from glucopulse.protocols.polar import Kind, Setting
from glucopulse.sdk import ProtocolError

TIME = "00 94 35 77 00 00 00 00"
COMPRESSED = bytes.fromhex(
    f"01 {TIME} 80 2C2D00 C27700 D3D2FF 3D88FF 0A 29"
    "B2F0EE3411 B2ECEE7411 B1E8FEB411 B1E8FEB411 B1E0FE3412 B0DC0E7512 B0D80EB512 AFD41EF512"
    "AFD01E3513 AECC2E7513 AEC82EB513 ADC43EF513 ADBC3E7514 ADBC3E7514 ACB84EB514 ACB44EF514"
    "ABB05E3515 AAAC6E7515 AAA86EB515 AAA46EF515 A9A07E3516 A99C7E7516 A8988EB516 A7949EF516"
    "A7909E3517 A78C9E7517 A688AEB517 A588BEB517 A580BE3518 A47CCE7518 A478CEB518 A378DEB518"
    "A270EE3519 A26CEE7519 A26CEE7519 A168FEB519 A0600E361A 9F601E361A 9F5C1E761A 9F581EB61A"
    "9D543EF61A"
)


def test_raw_ecg():
    frame = polar.decode_frame(bytes.fromhex(f"00 {TIME} 00 0280FF 028000"), Kind.ECG)
    assert (frame.time_ns, frame.values.tolist()) == (2_000_000_000, [[-32766], [32770]])


def test_raw_ppg():
    body = "010203 040506 FFFF7F 000000 FFFFFF 0FEFEF 000080 0FEFEF"
    assert polar.decode_frame(bytes.fromhex(f"01 {TIME} 00 {body}"), Kind.PPG).values.tolist() == [
        [197121, 394500, 8388607, 0],
        [-1, -1052913, -8388608, -1052913],
    ]


def test_compressed_ppg():
    values = polar.decode_frame(COMPRESSED, Kind.PPG).values
    assert values.shape == (42, 4)
    assert values[0].tolist() == [11564, 30658, -11565, -30659]
    assert (values[1] - values[0]).tolist() == [178, -68, -178, 68]
    assert (values[-1] - values[-2]).tolist() == [157, -107, -157, 107]


def test_the_start_reply_scales_compressed_frames():
    factor = polar.scale_factor(bytes.fromhex("05 01 0000003F"))
    assert polar.decode_frame(COMPRESSED, Kind.PPG, factor).values[0, :2].tolist() == [5782, 15329]


def test_settings_are_sent_back_as_other_clients_send_them():
    offered = polar.decode_settings(bytes.fromhex("00 02 1C00 3700 01 01 1600 04 01 04 63 01 00"))
    assert offered == {Setting.RATE: 55, Setting.RESOLUTION: 22, Setting.CHANNELS: 4}
    assert polar.encode_settings(offered) == bytes.fromhex("00 01 3700 01 01 1600 04 01 04")


def test_other_frame_types_are_refused_and_other_measurements_passed_over():
    with pytest.raises(ProtocolError, match="type 1"):
        polar.decode_frame(bytes.fromhex(f"00 {TIME} 01 0280FF 800200"), Kind.ECG)
    assert polar.decode_frame(COMPRESSED, Kind.ECG) is None


@pytest.mark.parametrize("length", [0, 9, 10, 21, 23, 24, 100, len(COMPRESSED) - 1])
def test_a_cut_frame_is_refused(length):
    with pytest.raises(ProtocolError):
        polar.decode_frame(COMPRESSED[:length], Kind.PPG)


@given(st.binary(max_size=60), st.sampled_from([0, 0x80]))
def test_any_body_is_samples_or_our_own_error(body, layout):
    try:
        frame = polar.decode_frame(COMPRESSED[:9] + bytes([layout]) + body, Kind.PPG)
    except ProtocolError:
        return
    assert frame.values.shape[1] == 4
    assert len(frame.values) > 0
