"""The wizard's steps after a person has been chosen."""

from enum import StrEnum


class Step(StrEnum):
    """In the order in which they are first met."""

    SENSOR = "sensor"
    REFERENCE = "reference"
    PLACEMENT = "placement"
    DAY = "day"
    VERDICT = "verdict"
    DAILY = "daily"
