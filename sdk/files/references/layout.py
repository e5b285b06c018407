"""Where a glucose table keeps its times and readings."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from glucopulse.sdk.files.tables.table import Row, Table
from glucopulse.sdk.values.events import ReferenceKind, ReferenceRange
from glucopulse.sdk.values.units import GlucoseUnit

SENSOR, BLOOD = ReferenceKind.SENSOR, ReferenceKind.BLOOD
USUAL_SENSOR_RANGE_MG_DL = (40, 399.9)
"""What Dexcom's and Medtronic's sensors measure. In mmol/L the limits are 2.2 and 22.2."""


@dataclass(frozen=True)
class Slot:
    """Where a row holds a reading. A `kind` of None is not stated."""

    column: int
    kind: ReferenceKind | None
    device: str = ""
    """What tells one sensor, meter or app from another."""
    counter: float | None = None
    """Seconds on the device's own clock, which place a reading in the hour that repeats."""
    record: str = ""
    """Equal readings with different record numbers are not repeats."""
    range: ReferenceRange | None = None
    repeats_s: float = 0
    """For how long after a finger stick this may be the same one, listed again."""


@dataclass(frozen=True)
class Layout:
    """The columns of one kind of table. `slots` finds the readings in a row.

    `unit` and `date_order` are the vendor's habits, for where neither file nor user says.
    """

    name: str
    time_columns: list[int]
    slots: Callable[[Row], Iterable[Slot]]
    unit: GlucoseUnit | None = None
    date_order: str | None = None
    sensor_range_mg_dl: tuple[float, float] | None = None
    """The limits at which the export writes the limit itself for anything beyond it."""
    range_varies: bool = False
    """Whether some versions measure further, as a value beyond a limit then shows."""
    error_code: float | None = None
    """A sensor value that stands for a fault."""
    check_typed: Callable[[Table, Row], None] | None = None
    """Only for tables of no known vendor: refuses a row that is a slip or no true reading."""
