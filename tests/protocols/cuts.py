"""Cutting a byte stream the way a link does."""

from itertools import pairwise

from hypothesis import strategies as st

CUTS = st.lists(st.integers(0, 400), max_size=12)


def cut(data, positions):
    return [data[a:b] for a, b in pairwise([0, *sorted(positions), max([len(data), *positions])])]
