import struct
import xmlrpc.client
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from glucopulse.protocols import ndt
from glucopulse.protocols.ndt import ChannelFormat, StreamDecoder
from glucopulse.sdk import ProtocolError
from tests.protocols.cuts import CUTS, cut

FORMATS = st.lists(
    st.builds(
        ChannelFormat,
        st.sampled_from([1, 2, 3, 4, 8]),
        st.sampled_from(["double", "float", "short"]),
        st.sampled_from(["little", "big"]),
    ),
    min_size=1,
    max_size=4,
)


def decode(formats, parts, mode="single"):
    decoder = StreamDecoder(formats, mode)
    rows = [decoder.rows()]
    for connection, part in parts:
        decoder.feed(connection, part)
        rows.append(decoder.rows())
    return np.concatenate(rows)


def pack(sent_as, value):
    return struct.pack(("<" if sent_as.endian == "little" else ">") + CODES[sent_as.type], value)


CODES = {"double": "d", "float": "f", "short": "h"}


def test_a_slower_channel_skips_ticks_and_is_held():
    data = bytes.fromhex("000000000000F03F 000000000000F0BF 0000000000000040")
    assert decode([ChannelFormat(1), ChannelFormat(2)], [(0, data)]).tolist() == [[1, -1], [2, -1]]


def test_only_shorts_are_scaled():
    formats = [ChannelFormat(1, kind, "big", scale=0.5, offset=10) for kind in ("short", "float")]
    assert decode(formats, [(0, bytes.fromhex("FFFC 3FC00000"))]).tolist() == [[8, 1.5]]


@given(FORMATS, CUTS, st.sampled_from(ndt.MODES))
def test_any_layout_comes_out_on_the_fastest_channels_grid(formats, positions, mode):
    streams = {}
    for tick in range(24):
        for channel, sent_as in enumerate(formats):
            if tick % sent_as.divider == 0:
                connection = channel if mode == "multiple" else 0
                value = pack(sent_as, 100 * channel + tick)
                streams[connection] = streams.get(connection, b"") + value
    parts = [(n, part) for n, data in streams.items() for part in cut(data, positions)]
    expected = [
        [100 * channel + tick - tick % each.divider for channel, each in enumerate(formats)]
        for tick in range(0, 24, min(each.divider for each in formats))
    ]
    assert decode(formats, parts, mode).tolist() == expected


@given(FORMATS, st.binary(max_size=400), CUTS)
def test_any_bytes_decode_the_same_wherever_they_are_cut(formats, data, positions):
    whole = decode(formats, [(0, data)])
    np.testing.assert_array_equal(decode(formats, [(0, p) for p in cut(data, positions)]), whole)
    assert not np.isinf(whole).any()


def test_a_channel_that_never_comes_does_not_fill_memory():
    parts = [(0, bytes(2**21))] * 6
    with pytest.raises(ProtocolError, match="some channels but not others"):
        decode([ChannelFormat(1, "short")] * 2, parts, "multiple")


def test_unreadable_layouts_are_refused():
    with pytest.raises(ProtocolError):
        ChannelFormat(1, "quad")
    with pytest.raises(ProtocolError, match="too far apart"):
        StreamDecoder([ChannelFormat(1), ChannelFormat(2**30)], "single")


@pytest.mark.parametrize(
    ("reply", "port"),
    [
        (b"AcqP Server Port:15010", 15010),
        (b"AcqP Server Port: 16212 \0\0", 16212),
        (b"AcqP Server Port:70000", None),
        (b"AcqP Server Port:", None),
        (b"AcqP Client", None),
    ],
)
def test_discovery_replies(reply, port):
    assert ndt.parse_discovery_reply(reply) == port


REPLY = xmlrpc.client.dumps(([1, 2.5, {"a": True}],), methodresponse=True).encode()


def test_a_reply_and_a_fault():
    assert ndt.decode_message(REPLY) == (([1, 2.5, {"a": True}],), None)
    with pytest.raises(ProtocolError, match="no graph") as raised:
        ndt.decode_message(xmlrpc.client.dumps(xmlrpc.client.Fault(3, "no graph")).encode())
    assert raised.value.reason == "refused"


def test_entities_are_not_expanded():
    body = b'<!DOCTYPE x [<!ENTITY a "1">]>' + REPLY.partition(b"?>")[2].replace(b">1<", b">&a;<")
    with pytest.raises(ProtocolError, match="not XML-RPC"):
        ndt.decode_message(body)


@given(st.integers(0, len(REPLY)), st.integers(0, 20), st.binary(max_size=20))
def test_a_mangled_reply_is_read_or_raises_our_error(at, removed, inserted):
    with suppress(ProtocolError):
        values, _ = ndt.decode_message(REPLY[:at] + inserted + REPLY[at + removed :])
        assert isinstance(values, tuple)
