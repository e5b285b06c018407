"""`glucopulse references`: list the glucose readings of a feed, a meter or an export."""

import asyncio
from datetime import datetime, tzinfo
from typing import Annotated

import typer

from glucopulse.app import options, output
from glucopulse.app.sources import ReadOptions, open_references
from glucopulse.sdk import (
    GlucoseUnit,
    Reference,
    ReferenceLog,
    ReferenceRange,
)

app = typer.Typer()

_ROWS_AT_EACH_END = 15


@app.command()
def references(
    source: Annotated[str, typer.Argument(help="A CGM feed, a meter, or an export file.")],
    tz: options.Zone = None,
    date_order: options.DateOrder = None,
    unit: options.Unit = None,
    time_column: options.TimeColumn = None,
    glucose_column: options.GlucoseColumn = None,
    kind: options.Kind = None,
    since: Annotated[
        str | None, typer.Option("--since", metavar="TIME", help="Leave out earlier readings.")
    ] = None,
    show_all: Annotated[bool, typer.Option("--all", help="Show every row of a long list.")] = False,
    as_json: options.AsJson = False,
) -> None:
    """List reference glucose readings, oldest first."""
    from glucopulse.sdk.files.tables.time_zones import parse_zone

    zone = None if tz is None else parse_zone(tz)
    read_as = ReadOptions(
        tz=tz,
        date_order=date_order,
        unit=GlucoseUnit.parse(unit) if unit else None,
        time_column=time_column,
        glucose_column=glucose_column,
        kind=kind,
    )
    first = options.parse_time(since, tz, date_order)
    log, emulated = asyncio.run(_read(source, read_as, first))
    for note in log.notes:
        output.warn(note)
    if as_json:
        document = {"readings": log.readings, "skipped": log.skipped, "notes": log.notes}
        output.print_json(document | {"emulated": emulated})
        return
    rows = [_row(r, read_as.unit or GlucoseUnit.MG_DL, zone) for r in log.readings]
    if not show_all and (hidden := len(rows) - 2 * _ROWS_AT_EACH_END) > _ROWS_AT_EACH_END:
        rows[_ROWS_AT_EACH_END:-_ROWS_AT_EACH_END] = [(f"... {hidden:,} more (--all)", "", "")]
    if rows:
        output.print_table(["Time", read_as.unit or GlucoseUnit.MG_DL, "Kind"], rows)
    skipped = ", ".join(f"{count:,} {reason}" for reason, count in log.skipped.items())
    output.say(f"{len(log.readings):,} readings." + (f" Skipped: {skipped}." if skipped else ""))
    if emulated:
        output.say(output.EMULATED)


async def _read(
    source: str, read_as: ReadOptions, since: datetime | None
) -> tuple[ReferenceLog, bool]:
    async with open_references(source, read_as) as device:
        return await device.references(since), device.emulated


def _row(reading: Reference, unit: GlucoseUnit, zone: tzinfo | None) -> tuple[str, str, str]:
    time = reading.time.astimezone(zone) if zone else reading.time
    value = reading.range.value
    if reading.range is ReferenceRange.IN and reading.glucose_mg_dl is not None:
        value = unit.digits(reading.glucose_mg_dl)
    return time.isoformat(" ", "seconds"), value, reading.kind.value
