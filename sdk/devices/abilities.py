"""What some drivers can do beyond streaming. Ask with `Device.ability`."""

from typing import Protocol, runtime_checkable

from glucopulse.sdk.values.estimate import Estimate
from glucopulse.sdk.values.units import GlucoseUnit


@runtime_checkable
class Display(Protocol):
    """A screen on the device."""

    async def show(self, estimate: Estimate, unit: GlucoseUnit, valid_for_s: float) -> None:
        """Show the estimate until it expires. Returns once the device has acknowledged it."""


@runtime_checkable
class Gain(Protocol):
    """Adjustable signal strength."""

    def gain_levels(self) -> range:
        """The levels on offer, weakest first."""

    async def set_gain(self, channel: int, level: int) -> None:
        """Set the level of one channel, counted from 0."""


@runtime_checkable
class Button(Protocol):
    """A measure button on the device."""

    async def wait_for_press(self) -> None:
        """Return at the next press."""
