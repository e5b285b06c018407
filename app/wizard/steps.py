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
    RENEWAL = "renewal"

    @property
    def estimates(self) -> bool:
        """Whether a measurement here asks the profile for a value."""
        return self in (Step.DAILY, Step.RENEWAL)

    @property
    def measures(self) -> bool:
        """Whether a measurement can be taken here."""
        return self is Step.DAY or self.estimates
