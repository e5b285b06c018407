"""Options that several commands share."""

from collections.abc import Sequence
from typing import Annotated

import typer

from glucopulse.sdk.errors import InputError

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON for programs.")]
Rate = Annotated[
    float | None,
    typer.Option("--rate", metavar="HZ", help="Sample rate, for files that store none."),
]
Zone = Annotated[
    str | None,
    typer.Option("--tz", metavar="ZONE", help="Zone of times that name none, like Europe/Berlin."),
]
DateOrder = Annotated[
    str | None,
    typer.Option("--date-order", metavar="dmy|mdy", help="Whether 03-04 is 3 April or March 4."),
]
Unit = Annotated[
    str | None,
    typer.Option("--unit", metavar="mg/dL|mmol/L", help="The glucose unit to read and show."),
]
MethodName = Annotated[
    str,
    typer.Option("--method", help="aot-vmd-fuzzy, sff-wcim, poly-smoothing, dcc-net or cnn-lstm."),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="A setting of the method. Repeatable."),
]
Jobs = Annotated[int, typer.Option("--jobs", min=1, help="Processes to work with.")]


def parse_assignments(assignments: Sequence[str] | None) -> dict[str, str]:
    """Split each NAME=VALUE."""
    parsed = {}
    for assignment in assignments or ():
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"{assignment!r} has no value. Write it as NAME=VALUE.")
        parsed[name.strip()] = value.strip()
    return parsed
