"""What an emulator implements, so that `emu://KIND` can open the real driver on it."""

from abc import ABC, abstractmethod
from datetime import datetime
from typing import Any

from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.errors import InputError

SPEED_MARK = "emulator_speed"
"""An option that says that an emulator in another process is behind an address, at this speed."""
LENGTH_MARK = "emulator_length"
"""An option that carries the `replay_length` of an emulator in another process."""


class Emulator(ABC):
    """Plays a device. Register it in the `glucopulse.emulators` entry-point group.

    Args:
        address: The `emu://` address, with its options.
        clock: The time that it shares with its driver.
    """

    replay_length: int | None = None
    """The samples in a replayed file, known once started. A `Device` ends each stream there."""
    failure: BaseException | None = None
    """Why it has broken down, which `stop` then raises."""

    def __init__(self, address: Address, clock: Clock) -> None:
        self.address = address
        self.clock = clock

    @abstractmethod
    async def start(self, *, shared: bool) -> Address:
        """Begin playing the device, and return the address at which the real driver opens it.

        Args:
            shared: Whether that driver will be in another process.
        """

    @abstractmethod
    async def stop(self) -> None:
        """Release everything. Must be safe after a failed `start`."""

    def driver_arguments(self) -> dict[str, Any]:
        """Keyword arguments for a driver in this process, such as a BLE backend or a login."""
        return {}


def emulated_clock(address: Address) -> Clock:
    """The clock that an `emu://` address asks for with `speed` and `start`."""
    start = None
    if text := address.options.get("start"):
        try:
            start = datetime.fromisoformat(text).astimezone()
        except ValueError:
            raise InputError(
                f"The option start={text} must be a time such as 2026-03-01T07:00+01:00."
            ) from None
    return Clock(start, address.number("speed", 1.0))
