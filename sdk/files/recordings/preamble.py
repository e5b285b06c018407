"""What a program's own header says about the rows of numbers below it."""

from dataclasses import dataclass

from glucopulse.sdk.values.channels import Channel


@dataclass(frozen=True)
class Preamble:
    """`skip` lines precede the rows. `channels` go by column; other columns are not read.

    `start` is a date and time as the file spells it. `counter` is the column that numbers the
    rows, and the number at which it returns to 0.
    """

    skip: int
    channels: dict[int, Channel]
    rate_hz: float
    start: str = ""
    counter: tuple[int, int] | None = None
