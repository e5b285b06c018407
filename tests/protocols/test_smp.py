from hypothesis import given
from hypothesis import strategies as st
from smpclient.requests.image_management import ImageStatesRead
from smpclient.requests.os_management import EchoWrite, ResetWrite

from glucopulse.protocols.smp import READ, WRITE, Message, Reassembler

ECHO = bytes.fromhex("0A 00 00 06 00 00 00 00 A1 61 64 62 68 69")
READ_STATE = bytes.fromhex("08 00 00 01 00 01 00 00 A0")
RESET = bytes.fromhex("0A 00 00 01 00 00 00 05 A0")
MESSAGES = [
    Message(1, WRITE, 0, 0, 0, b"\xa1adbhi"),
    Message(1, READ, 1, 0, 0, b"\xa0"),
    Message(1, WRITE, 0, 0, 5, b"\xa0"),
]


def test_our_framing_and_smpclient_give_the_known_bytes():
    theirs = [EchoWrite(d="hi", sequence=0), ImageStatesRead(sequence=0), ResetWrite(sequence=0)]
    assert list(map(bytes, MESSAGES)) == list(map(bytes, theirs)) == [ECHO, READ_STATE, RESET]


def test_messages_are_joined_wherever_they_are_split():
    stream = ECHO + READ_STATE + RESET
    for cut in range(len(stream)):
        messages = Reassembler()
        assert messages.feed(stream[:cut]) + messages.feed(stream[cut:]) == MESSAGES


@given(st.lists(st.binary(max_size=30)))
def test_arbitrary_packets_give_what_their_sum_gives(packets):
    messages = Reassembler()
    piecewise = [message for packet in packets for message in messages.feed(packet)]
    assert piecewise == Reassembler().feed(b"".join(packets))
