"""The Record Access Control Point. No request that deletes records can be built here."""

from dataclasses import dataclass
from enum import IntEnum

import construct as c

from glucopulse.protocols.bluetooth.common import parse

UUID = "2A52"
LARGEST_NUMBER = 0xFFFF

_ALL, _AT_LEAST = 1, 3
_BY_NUMBER = b"\x01"
_COUNT_RESPONSE, _RESPONSE = 5, 6
_SELECTION = c.Struct(
    "operator" / c.OneOf(c.Byte, (_ALL, _AT_LEAST)),
    "first" / c.If(c.this.operator == _AT_LEAST, c.FocusedSeq(
        "number", c.Const(_BY_NUMBER), "number" / c.Int16ul
    )),
    c.Terminated,
)  # fmt: skip
_COUNT = c.Struct(c.Const(bytes([_COUNT_RESPONSE, 0])), "records" / c.GreedyBytes)
_OUTCOME = c.Struct(c.Const(bytes([_RESPONSE, 0])), "request" / c.Byte, "result" / c.Byte)


class Operation(IntEnum):
    """The two that only read."""

    REPORT = 1
    COUNT = 4


class Result(IntEnum):
    """The results that we tell apart."""

    SUCCESS = 1
    OPERATION_UNSUPPORTED = 2
    OPERATOR_UNSUPPORTED = 4
    NO_RECORDS = 6
    NOT_COMPLETED = 8


@dataclass(frozen=True)
class Response:
    """The end of a procedure. `count` is set in the answer to `COUNT`."""

    request: int
    result: int
    count: int | None = None


def encode_request(operation: Operation, first: int = 0) -> bytes:
    """A request for the records numbered `first` and up: by sequence, or by minute for a CGM."""
    selection = _SELECTION.build({"operator": _AT_LEAST if first else _ALL, "first": first})
    return bytes([Operation(operation), *selection])


def parse_first(request: bytes) -> int:
    """The first record that a request selects."""
    return int(parse(_SELECTION, request[1:], "record request").first or 0)


def parse_response(data: bytes) -> Response:
    """Decode an indication. A count has two bytes by the standard; some devices send 1 or 4."""
    if data[:1] == bytes([_COUNT_RESPONSE]) and len(data) - 2 in (1, 2, 4):
        count = int.from_bytes(parse(_COUNT, data, "record count").records, "little")
        return Response(Operation.COUNT, Result.SUCCESS, count)
    fields = parse(_OUTCOME, data, "answer to a record request")
    return Response(fields.request, fields.result)


def encode_response(response: Response) -> bytes:
    """The indication for a response."""
    if response.count is not None:
        return bytes(_COUNT.build({"records": c.Int16ul.build(response.count)}))
    return bytes(_OUTCOME.build({"request": response.request, "result": response.result}))
