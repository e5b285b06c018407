import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from glucopulse.drivers.meter.reassembly import Reassembler
from glucopulse.protocols.meter import Frame, wrap_index
from tests.protocols.meter_examples import DESCRIPTION

FIRST = 2**32 - 5
VALUES = np.arange(40.0)


def frame(start, count):
    data = DESCRIPTION.encode_values(VALUES[start : start + count])
    return Frame(wrap_index(FIRST + start // 2), start % 2, data)


@given(st.lists(st.tuples(st.integers(0, 39), st.integers(1, 7)), max_size=40))
def test_exactly_the_whole_samples_that_arrived_come_out_once_and_in_order(pieces):
    rows, have, delivered = Reassembler(DESCRIPTION, FIRST), np.zeros(40, bool), []

    def drain():
        while block := rows.take():
            delivered.extend(enumerate(block.values.tolist(), block.index))

    for start, count in pieces:
        assert rows.add(frame(start, count), 0)
        have[start : start + count] = True
        drain()
        assert have[: 2 * rows.next_row].all()
        assert not any(have[2 * row : 2 * row + 2].all() for row in rows.hole())
    rows.give_up_before(20)
    drain()
    whole = np.flatnonzero(have.reshape(20, 2).all(axis=1))
    assert delivered == [(row, [2 * row, 2 * row + 1]) for row in whole]


def test_a_frame_that_cannot_be_this_meters_is_rejected():
    rows = Reassembler(DESCRIPTION, 0)
    assert not rows.add(Frame(0, 2, bytes(6)), 0)
    assert not rows.add(Frame(0, 0, bytes(7)), 0)
    assert rows.take() is None
