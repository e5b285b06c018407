"""Options that several commands share."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from glucopulse.sdk.errors import InputError

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON for programs.")]
Rate = Annotated[
    float | None,
    typer.Option("--rate", metavar="HZ", help="Sample rate, for files that store none."),
]
Channels = Annotated[
    list[str] | None,
    typer.Option("--channel", metavar="NAME=KIND", help="Take a channel for ppg, ecg or other."),
]
TimeColumn = Annotated[
    str | None,
    typer.Option("--time-column", metavar="NAME", help="In a glucose table; or DATE+TIME."),
]
GlucoseColumn = Annotated[
    str | None, typer.Option("--glucose-column", metavar="NAME", help="In a glucose table.")
]
Kind = Annotated[
    str | None,
    typer.Option("--kind", metavar="sensor|blood", help="For readings whose file does not say."),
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
ProfileName = Annotated[str, typer.Option("--profile", metavar="NAME", help="Whose calibration.")]
ProfileOrModel = Annotated[
    str,
    typer.Option(
        "--profile", "--model", metavar="NAME", help="A profile, or a model or .tflite file."
    ),
]
AllowUnverified = Annotated[
    bool,
    typer.Option("--allow-unverified", help="For research: give a doubtful number too, flagged."),
]
References = Annotated[
    str | None,
    typer.Option("--references", metavar="SOURCE", help="A CGM feed, meter, export or typed://."),
]
Time = Annotated[
    str | None, typer.Option("--time", help="When the recording began, if it does not say.")
]
Seed = Annotated[int, typer.Option("--seed", min=0, max=2**32 - 1, help="Makes a run repeatable.")]
Jobs = Annotated[int, typer.Option("--jobs", min=1, help="Processes to work with.")]
Dask = Annotated[
    str | None,
    typer.Option("--dask", metavar="ADDRESS", help="Work on this dask scheduler's cluster."),
]
Covariates = Annotated[
    list[str] | None,
    typer.Option("--covariate", metavar="COLUMN", help="Keep this column too. Repeatable."),
]


def parse_assignments(assignments: Sequence[str] | None) -> dict[str, str]:
    """Split each NAME=VALUE."""
    parsed = {}
    for assignment in assignments or ():
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"{assignment!r} has no value. Write it as NAME=VALUE.")
        parsed[name.strip()] = value.strip()
    return parsed


def parse_time(text: str | None, tz: str | None, date_order: str | None) -> datetime | None:
    """The time that an option gives, if it was given."""
    from glucopulse.sdk.files.tables import time_zones as times

    return times.parse_time(text, tz, date_order) if text else None


def check_target(out: Path, *sources: Path) -> None:
    """Refuse, before any slow work, an output that cannot be written or would destroy an input."""
    from glucopulse.sdk.files.recordings.writing import check_writable

    if out.exists() and any(source.exists() and out.samefile(source) for source in sources):
        raise InputError(f"{out} is the input itself, which would be lost. Name another file.")
    check_writable(out)
