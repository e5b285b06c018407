"""Where a glucose table keeps its times and readings."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field

from glucopulse.sdk.files.tables.table import Row, Table
from glucopulse.sdk.values.events import ReferenceKind, ReferenceRange

SENSOR, BLOOD = ReferenceKind.SENSOR, ReferenceKind.BLOOD


@dataclass(frozen=True)
class Slot:
    """Where a row holds a reading. A `kind` of None is not stated.

    Equal readings with different `record` numbers are not repeats. `series` and `counter` are as
    in `TimeCell`.
    """

    column: int
    kind: ReferenceKind | None
    series: Hashable = None
    counter: float | None = field(default=None, compare=False)
    record: str = ""
    range: ReferenceRange | None = None


@dataclass(frozen=True)
class Layout:
    """The columns of one kind of table. `slots` finds the readings in a row."""

    time_columns: list[int]
    slots: Callable[[Row], Iterable[Slot]]
    sensor_range_mg_dl: tuple[float, float] | None = None
    """The limits at which the export writes the limit itself for anything beyond it."""
    blood_repeats_s: float = 0
    """For how long the export may list one finger-stick value again."""
    check_typed: Callable[[Table, Row], None] | None = None
    """Only for tables that people type: refuses a row with a slip in it."""
