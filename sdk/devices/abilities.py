"""What some drivers can do beyond streaming. Ask with `Device.ability`."""

from typing import Protocol, runtime_checkable

from glucopulse.sdk.values.estimate import Estimate
from glucopulse.sdk.values.units import GlucoseUnit


@runtime_checkable
class Display(Protocol):
    """A screen on the device."""

    async def show(self, estimate: Estimate, unit: GlucoseUnit, valid_for_s: float) -> None:
        """Show an estimate until it expires. Returns once the device has acknowledged it.

        Args:
            estimate: A value, a class, or the reason there is neither, with any warning.
            unit: The unit in which to show numbers.
            valid_for_s: Seconds after which the screen blanks it.
        """


@runtime_checkable
class Gain(Protocol):
    """Adjustable signal strength."""

    def gain_levels(self) -> range:
        """The levels on offer, weakest first."""

    async def set_gain(self, channel: int, level: int) -> None:
        """Set the level of one channel.

        Args:
            channel: Its column, counted from 0.
            level: One of `gain_levels()`.

        Raises:
            InputError: The device has no such channel or level.
        """


@runtime_checkable
class Button(Protocol):
    """A measure button on the device."""

    async def wait_for_press(self) -> None:
        """Return at the next press."""
