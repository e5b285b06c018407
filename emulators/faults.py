"""Faults that a test or an address schedules for an emulator."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass

from glucopulse.sdk.errors import InputError

_ENTRY = re.compile(r"([\w-]+)(?:@(\d+(?:\.\d+)?))?(?:\+(\d+(?:\.\d+)?))?")


@dataclass
class _Fault:
    kind: str
    at: float
    duration: float | None
    fired: bool = False


class FaultScript:
    """Faults by time: seconds of signal for a sensor, seconds on the clock for a feed.

    In an address: `faults=drop-link@12,finger-off@20+5`. A lasting fault with no duration never
    ends.
    """

    def __init__(self, kinds: Collection[str], script: str = "") -> None:
        self._kinds = kinds
        self._faults: list[_Fault] = []
        for entry in filter(None, script.split(",")):
            match = _ENTRY.fullmatch(entry.strip())
            if match is None:
                raise InputError(f"{entry!r} is not a fault. Write KIND@SECOND or KIND@SECOND+FOR.")
            duration = float(match[3]) if match[3] else None
            self.add(match[1], at=float(match[2] or 0), duration=duration)

    def add(self, kind: str, *, at: float = 0, duration: float | None = None) -> None:
        """Schedule a fault."""
        if kind not in self._kinds:
            raise InputError(
                f"This emulator has no fault {kind!r}. "
                f"It has: {', '.join(sorted(self._kinds)) or 'none'}."
            )
        self._faults.append(_Fault(kind, at, duration))

    def clear(self) -> None:
        """End and forget every fault."""
        self._faults.clear()

    def active(self, kind: str, second: float) -> bool:
        """Whether a lasting fault holds at this moment."""
        return any(
            fault.kind == kind and 0 <= second - fault.at < (fault.duration or math.inf)
            for fault in self._faults
        )

    def edges(self) -> list[float]:
        """The seconds at which any fault begins or ends."""
        ends = (fault.at + fault.duration for fault in self._faults if fault.duration)
        return [*(fault.at for fault in self._faults), *ends]

    def fires(self, kind: str, second: float) -> bool:
        """True once for each momentary fault whose time has come."""
        for fault in self._faults:
            if fault.kind == kind and fault.at <= second and not fault.fired:
                fault.fired = True
                return True
        return False
