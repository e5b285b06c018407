import math
from contextlib import suppress
from datetime import datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucopulse.protocols.bluetooth import cgm, common, glucose, racp
from glucopulse.protocols.bluetooth.cgm import Condition, Record
from glucopulse.protocols.bluetooth.common import Sample
from glucopulse.protocols.bluetooth.racp import Operation, Response
from glucopulse.protocols.crc import crc16_ccitt_false
from glucopulse.sdk.errors import ProtocolError

wire = bytes.fromhex
at = datetime.fromisoformat


@pytest.mark.parametrize(
    ("data", "value"),
    [
        ("65 F0", 10.1), ("D2 E4", 12.34), ("0C 10", 120), ("02 F0", 0.2), ("E5 F3", 99.7),
        ("0F F9", -177.7), ("FF FF", -0.1), ("FE 07", math.inf), ("02 08", -math.inf),
    ],
)  # fmt: skip
def test_sfloat(data, value):
    assert common.SFloat.parse(wire(data)) == value
    assert common.SFloat.parse(common.SFloat.build(value)) == value


@pytest.mark.parametrize("data", ["FF 07", "00 08", "01 08"])
def test_sfloat_without_a_number(data):
    assert math.isnan(common.SFloat.parse(wire(data)))


def test_dates():
    assert common.parse_clock(wire("E2 07 04 11 0F 33 00")) == at("2018-04-17 15:51")
    assert common.parse_clock(wire("E4 07 05 0E 12 17 1D 04 00 01")) == at("2020-05-14 18:23:29")
    encoded = common.encode_current_time(at("2020-05-14 18:23:29"))
    assert encoded == wire("E4 07 05 0E 12 17 1D 04 00 00")
    assert common.parse_clock(wire("00 00 04 11 0F 33 00")) is None
    assert common.parse_clock(wire("E2 07 0D 11 0F 33 00")) is None


@pytest.mark.parametrize(
    ("data", "sequence", "time", "mg_dl", "sample", "condition", "context"),
    [
        ("0B 0400 E407050E0C311D 4E01 68B0 F8 0000", 4, "2020-05-14 18:23:29", 104, (8, 15), 0, 0),
        ("03 0600 E407040D10260A 0000 78B0 F1", 6, "2020-04-13 16:38:10", 120, (1, 15), 0, 0),
        ("1B 0400 E407070E0B0605 5A02 77B0 F8 0000", 4, "2020-07-14 21:08:05", 119, (8, 15), 0, 1),
        ("03 0000 E407030E171700 0000 70B0 11", 0, "2020-03-14 23:23", 112, (1, 1), 0, 0),
        ("03 0300 E407030A0D3100 0000 FFFF 11", 3, "2020-03-10 13:49", -10_000, (1, 1), 0, 0),
        ("1B 0100 E307021B0B0A1E FBFF 1E00 12 0501", 1, "2019-02-27 11:05:30", 3e6, (2, 1), 261, 1),
        ("06 0100 E407050E0C0000 37C0 11", 1, "2020-05-14 12:00", 99.088, (1, 1), 0, 0),
    ],
)
def test_glucose_measurement(data, sequence, time, mg_dl, sample, condition, context):
    expected = glucose.Measurement(sequence, at(time), mg_dl, Sample(*sample), condition, context)
    assert glucose.parse_measurement(wire(data)) == expected


def test_a_short_measurement_is_rejected():
    with pytest.raises(ProtocolError):
        glucose.parse_measurement(wire("1B 00 00 E2 07 04 1A 0B 09 1E 1E 00 12 05 01"))


@given(st.integers(0, 65535), st.integers(0, 2000), st.integers(0, 4095), st.integers(-999, 999))
def test_a_measurement_survives_the_wire(sequence, mg_dl, condition, offset):
    sent = glucose.Measurement(
        sequence, at("2026-01-01 08:00"), mg_dl, condition=glucose.Condition(condition)
    )
    assert glucose.parse_measurement(glucose.encode_measurement(sent, offset)) == sent


def test_context():
    assert glucose.parse_context(wire("02 04 00 01")) == glucose.Context(4, meal=1)
    assert glucose.encode_context(glucose.Context(4, meal=1)) == wire("02 04 00 01")
    assert glucose.parse_context(wire("87 0400 00 01 0C10 06 51")).meal == glucose.KETONE_MEAL


@pytest.mark.parametrize(
    ("data", "crc", "records"),
    [
        ("06 00 0C 10 06 00", False, [Record(6, 120)]),
        ("06 00 0C 10 05 00 06 00 0C 10 06 00", False, [Record(5, 120), Record(6, 120)]),
        ("08 00 0C 10 06 00 59 6F", True, [Record(6, 120)]),
        ("0F E3 D2E4 0500 02 14 FF 02F0 E5F3 8E3F", True, [Record(5, 12.34, 0xFF1402, 0.2, 99.7)]),
        ("0D 43 73 00 2C 01 03 24 00 1A 00 3E 04", True, [Record(300, 115, 0x000300, 36, 26)]),
        ("07 20 32 00 0A 00 04", False, [Record(10, 50, 0x040000)]),
        ("07 80 32 00 0A 00 02", False, [Record(10, 50, Condition.BATTERY_LOW)]),
    ],
)
def test_cgm_measurement(data, crc, records):
    assert [cgm.parse_record(piece, crc) for piece in cgm.split_records(wire(data))] == records


def test_the_standards_crc_example():
    assert cgm.seal(wire("3E 01 02 03 04 05 06 07 08 09"), crc=True)[-2:] == wire("01 2F")


@pytest.mark.parametrize("data", ["08 00 0C 10 06 00 58 6F", "06 00 0C 10 06 00", "08 00 0C 10 06"])
def test_a_record_with_a_wrong_or_missing_crc_is_rejected(data):
    with pytest.raises(ProtocolError):
        cgm.parse_record(wire(data), crc=True)


def test_a_medtronic_record_has_the_layout_but_another_crc():
    data = wire("0E C3 92 00 05 0A 00 00 16 E0 0A 00 F6 47")
    assert crc16_ccitt_false(data[:-2]) == 0x47F6
    assert cgm.parse_record(cgm.seal(data[:-2], True), True) == Record(2565, 146, 0, 0.22, 10)
    with pytest.raises(ProtocolError):
        cgm.parse_record(data, crc=True)
    with pytest.raises(ProtocolError, match="Medtronic"):
        cgm.parse_feature(wire("41 D2 01 59 F1 6F"))


@given(st.integers(0, 65535), st.integers(0, 2000), st.integers(0, 2**24 - 1), st.data())
def test_a_record_survives_the_wire_and_no_damaged_byte_does(minute, mg_dl, condition, data):
    sent = Record(minute, mg_dl, Condition(condition), trend=-1.5)
    encoded = bytearray(cgm.encode_record(sent, crc=True))
    assert cgm.parse_record(bytes(encoded), crc=True) == sent
    encoded[data.draw(st.integers(0, len(encoded) - 1))] ^= data.draw(st.integers(1, 255))
    with pytest.raises(ProtocolError):
        cgm.parse_record(bytes(encoded), crc=True)


@pytest.mark.parametrize(
    ("data", "bits", "crc"),
    [("6E 9E 01 16 8A C1", 0x019E6E, True), ("6E 8E 01 16 FF FF", 0x018E6E, False)],
)
def test_cgm_feature(data, bits, crc):
    feature = cgm.parse_feature(wire(data))
    assert (feature.bits, feature.sample, feature.crc) == (bits, Sample(6, 1), crc)
    assert cgm.encode_feature(feature) == wire(data)


def test_cgm_status_and_session():
    status = wire("05 00 3F 3F FF A7 E0")
    assert cgm.parse_status(status, True) == cgm.Status(5, 0xFF3F3F)
    assert cgm.encode_status(cgm.Status(5, Condition(0xFF3F3F)), True) == status
    start = cgm.parse_session_start(wire("E2 07 04 18 0D 08 18 08 04 E0 C2"), True)
    assert start.isoformat() == "2018-04-24T13:08:24+03:00"
    for unknown in ("80 00", "08 FF"):
        local = cgm.parse_session_start(wire(f"E2 07 04 18 0D 08 18 {unknown}"), False)
        assert local.isoformat() == "2018-04-24T13:08:24"


@pytest.mark.parametrize("data", ["02 00 08 C3", "1C 02 01 3C 3B", "1C 02 02 A7 09"])
def test_the_crc_of_run_time_and_specific_ops(data):
    assert cgm.seal(wire(data)[:-2], crc=True) == wire(data)


@pytest.mark.parametrize(
    ("data", "operation", "first"),
    [
        ("01 01", Operation.REPORT, 0),
        ("01 03 01 2A 00", Operation.REPORT, 42),
        ("04 01", Operation.COUNT, 0),
    ],
)
def test_record_requests(data, operation, first):
    assert racp.encode_request(operation, first) == wire(data)
    assert racp.parse_first(wire(data)) == first


def test_a_delete_request_cannot_be_built():
    with pytest.raises(ValueError, match="2"):
        racp.encode_request(2)


@pytest.mark.parametrize(
    ("data", "response"),
    [
        ("06 00 01 01", Response(Operation.REPORT, racp.Result.SUCCESS)),
        ("06 00 01 06", Response(Operation.REPORT, racp.Result.NO_RECORDS)),
        ("05 00 02 01", Response(Operation.COUNT, racp.Result.SUCCESS, 258)),
    ],
)
def test_record_responses(data, response):
    assert racp.parse_response(wire(data)) == response
    assert racp.encode_response(response) == wire(data)


def test_a_count_of_one_or_four_bytes():
    assert [racp.parse_response(wire(d)).count for d in ("05 00 07", "05 00 07000000")] == [7, 7]


@pytest.mark.parametrize(
    "parser",
    [
        common.parse_clock,
        glucose.parse_measurement,
        glucose.parse_context,
        cgm.parse_feature,
        lambda data: cgm.parse_status(data[:5], False),
        lambda data: cgm.parse_session_start(data[:9], False),
        lambda data: cgm.parse_record(bytes([len(data) + 1]) + data, False),
        lambda data: cgm.parse_record(data, True),
        racp.parse_first,
        racp.parse_response,
    ],
)
@given(data=st.binary(max_size=24) | st.binary(min_size=17, max_size=24))
def test_arbitrary_bytes_raise_only_our_error(parser, data):
    assert b"".join(cgm.split_records(data)) == data
    with suppress(ProtocolError):
        parser(data)
