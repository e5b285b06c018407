"""Asking a source for the references that are missing, without ever stopping the measuring."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack, suppress
from datetime import datetime, timedelta
from typing import TypeAlias

from glucopulse.calibration.workflow import Calibration
from glucopulse.sdk import Address, Clock, Device, GlucopulseError, LinkLostError, ReferenceDriver
from glucopulse.sdk.values.sensor_traces import BACKLOG_REACH, look_back

Tell: TypeAlias = Callable[[str], None]

_LONGEST_FETCH_S = 240.0
_MAY_BE_REVISED = timedelta(hours=12)
_log = logging.getLogger(__name__)


def say_nothing(text: str) -> None:
    """For a caller with nobody to tell."""


def is_bluetooth(address: Address) -> bool:
    """Whether this source is a Bluetooth meter or CGM."""
    return bool({address.scheme, address.target} & {"glucometer", "cgm"})


def gives_finger_sticks(address: Address) -> bool:
    """Whether each of this source's references costs a finger stick."""
    return bool({address.scheme, address.target} & {"typed", "glucometer"})


async def fetch_references(
    calibration: Calibration, source: Device, tell: Tell = say_nothing, *, again: bool = False
) -> int:
    """Ask a source for the readings that are missing, keep them, and count the new ones.

    `again` says that it has just been asked, so that older measurements need no new look.
    """
    now = source.clock.now()
    if source.finite:
        log = await source.references()
    else:
        needed, first = await asyncio.to_thread(_first_needed, calibration, now, again)
        log = await source.references(needed)
        if log.inventory and first < needed and not again:  # It may have deleted older entries.
            log = await source.references(first)
    for note in log.notes:
        tell(note)
    return await asyncio.to_thread(calibration.add_references, log)


def _first_needed(
    calibration: Calibration, now: datetime, recent: bool
) -> tuple[datetime, datetime]:
    """From when to ask for a backlog, unpaired measurements and revisions; and for every pair."""
    after = now - BACKLOG_REACH if recent else None
    known = (stored.reading for stored in calibration.references(after=now - BACKLOG_REACH))
    pairing = calibration.pairing(after=after)
    times = [m.time for m in calibration.measurements(after=after) if m.time and not m.problem]
    wanted = (t for t in times if now - t < _MAY_BE_REVISED or pairing.at(t) is None)
    late = ReferenceDriver.late_upload
    return min(min([now, *wanted]) - late, look_back(known, now) or now), min([now, *times]) - late


class Feed:
    """A source of references, opened when first reached. Each note or trouble is told once.

    `trouble` is why the last `try_fetch` failed. If it is no `LinkLostError`, it needs the user.
    """

    def __init__(
        self,
        calibration: Calibration,
        opening: Callable[[], AbstractAsyncContextManager[Device]],
        clock: Clock,
        tell: Tell = say_nothing,
        *,
        address: Address | None = None,
    ) -> None:
        self.finger_sticks = address is not None and gives_finger_sticks(address)
        self.source: Device | None = None
        self.trouble: GlucopulseError | None = None
        self._calibration = calibration
        self._opening = opening
        self._opened = AsyncExitStack()
        self._clock = clock
        self._tell = tell
        self._logs_in = address is not None and not is_bluetooth(address)
        self._told: set[str] = set()
        self._has_fetched = False
        self._asked_s = self._barred_until_s = -float("inf")

    async def open(self) -> None:
        """Raises what the user must mend first, such as a wrong password, but not an outage."""
        try:
            await self._reach()
        except LinkLostError as error:
            self._failed(error)

    async def aclose(self) -> None:
        """Release the source."""
        self.source = None
        with suppress(GlucopulseError):
            await self._opened.aclose()

    async def fetch(self) -> int:
        """Keep what is new and count it, or raise why that failed."""
        self._asked_s = self._clock.elapsed()
        source, again = await self._reach(), self._has_fetched
        added = await fetch_references(self._calibration, source, self._tell_once, again=again)
        self._has_fetched = True
        return added

    async def try_fetch(self, every_s: float = 0) -> int | None:
        """As `fetch`, but a failure only sets `trouble`. None if it is too soon to ask again."""
        # A new connection would send a refused password again, and bring a lockout nearer.
        lasting = self.trouble and not isinstance(self.trouble, LinkLostError)
        refused = lasting and self._logs_in and self.source is None
        if refused or self._clock.elapsed() < max(self._asked_s + every_s, self._barred_until_s):
            return None
        # A value typed after its question was given up would pair with the next measurement.
        typed = self.source and self.source.driver.address.scheme == "typed"
        try:
            async with asyncio.timeout(None if typed else _LONGEST_FETCH_S):
                added = await self.fetch()
        except GlucopulseError as error:
            self._failed(error)
        except Exception as error:  # A driver may be someone else's, and a service may change.
            kind = type(error).__name__
            _log.info("Fetching references failed: %s", kind)
            self._failed(LinkLostError(f"The source of references failed ({kind})."))
        else:
            self.trouble = None
            return added
        return 0

    async def _reach(self) -> Device:
        if self.source is None:
            self.source = await self._opened.enter_async_context(self._opening())
            if self.source.clock is not self._clock:  # A real service beside an emulated sensor.
                self._clock, self._barred_until_s = self.source.clock, -float("inf")
                self._asked_s = self._barred_until_s
        return self.source

    def _failed(self, error: GlucopulseError) -> None:
        outlook = "Measuring goes on. Once that is mended, the missing readings can be fetched."
        if isinstance(error, LinkLostError):
            outlook = "Its readings will be fetched later."
            self._barred_until_s = self._clock.elapsed() + error.retry_after_s
        if str(error) != str(self.trouble):
            self._tell(f"{error} {outlook}")
        self.trouble = error

    def _tell_once(self, note: str) -> None:
        if note not in self._told:
            self._told.add(note)
            self._tell(note)
