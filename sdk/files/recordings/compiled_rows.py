"""Rows of plain numbers, parsed by a compiled loop. Only large files repay importing numba."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from glucopulse.sdk.values.arrays import Floats, Indices

Parse = Callable[[NDArray[np.uint8], int, int, Indices, Floats], int]

_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])
_EXACT = 2**53
_FULL = 10**17
_SPLITTER = 2.0**27 + 1
_LINE_FEED, _RETURN, _SPACE, _QUOTE, _PLUS, _MINUS, _ZERO, _E = b'\n\r "+-0e'


@cache
def compiled_parser() -> Parse | None:
    """The compiled `_parse`, or None where numba cannot be imported."""
    try:
        import numba
    except (ImportError, OSError):
        return None
    try:
        parse: Parse = numba.njit(cache=True, error_model="numpy", nogil=True)(_parse)
    except RuntimeError:  # No cache folder can be written to.
        parse = numba.njit(error_model="numpy", nogil=True)(_parse)
    return parse


def _parse(data: NDArray[np.uint8], delimiter: int, point: int, rows: Indices, out: Floats) -> int:
    """Put column n into row `rows[n]` of `out`, or nowhere if that is -1; return the line count.

    `data` ends with a line feed, and `out` has a column for each line. An empty cell is NaN.
    Anything else than plain numbers in equal lines gives -1, and is left to the slower readers.
    """
    # Unsigned, so that numba does not check each index for counting from the end.
    at, one, line = np.uint64(0), np.uint64(1), 0
    while at < len(data):
        for column in range(len(rows)):
            if rows[column] < 0:
                while data[at] != delimiter and data[at] != _LINE_FEED and data[at] != _QUOTE:
                    at += one
            else:
                while data[at] == _SPACE:
                    at += one
                begin, negative = at, data[at] == _MINUS
                if negative:
                    at += one
                # The number is `whole` times ten to `power`. Digits past the 18th are dropped.
                whole, power, first = 0, 0, at
                while data[at] ^ _ZERO < 10:
                    if whole >= _FULL:
                        power += 1
                    else:
                        whole = 10 * whole + int(np.int64(data[at])) - _ZERO
                    at += one
                if at == first and (negative or data[at] == point):
                    return -1
                if data[at] == point:
                    at += one
                    while data[at] ^ _ZERO < 10:
                        if whole < _FULL:
                            whole, power = 10 * whole + int(np.int64(data[at])) - _ZERO, power - 1
                        at += one
                if at > first and data[at] | 32 == _E:
                    at += one
                    sign, exponent = -1 if data[at] == _MINUS else 1, 0
                    if data[at] == _MINUS or data[at] == _PLUS:
                        at += one
                    first = at
                    while data[at] ^ _ZERO < 10 and exponent < 100:
                        exponent = 10 * exponent + int(np.int64(data[at])) - _ZERO
                        at += one
                    if at == first or exponent >= 100:
                        return -1
                    power += sign * exponent
                value = float(whole)
                if power > 0:
                    if whole >= _EXACT or power > 22:
                        return -1
                    value *= _POWERS_OF_TEN[power]
                elif power < 0 and whole < _EXACT and power >= -22:
                    value /= _POWERS_OF_TEN[-power]
                elif power < 0:
                    # Two doubles carry the quotient, so that it is rounded only once (Dekker).
                    low = float(whole - int(value))
                    while power < 0:
                        ten = _POWERS_OF_TEN[min(-power, 22)]
                        quotient = value / ten
                        a = _SPLITTER * quotient - (_SPLITTER * quotient - quotient)
                        b = _SPLITTER * ten - (_SPLITTER * ten - ten)
                        rest_a, rest_b, product = quotient - a, ten - b, quotient * ten
                        error = a * b - product + a * rest_b + rest_a * b + rest_a * rest_b
                        value, low, power = (
                            quotient,
                            (value - product - error + low) / ten,
                            power + 22,
                        )
                    value += low
                out[rows[column], line] = np.nan if at == begin else -value if negative else value
            if data[at] == _RETURN:
                at += one
            if data[at] != (delimiter if column < len(rows) - 1 else _LINE_FEED):
                return -1
            at += one
        line += 1
    return line
