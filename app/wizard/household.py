"""The people who share this computer, and the pages that are open on the one in front of it."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from glucopulse.app.wizard.environment import Environment
from glucopulse.app.wizard.session import Session
from glucopulse.app.wizard.steps import Step
from glucopulse.calibration import Calibration
from glucopulse.sdk import GlucoseUnit, InputError


class Household:
    """At most one person has a session, because they may share a meter.

    `wanted` is the profile to start with; without it, the one that was open last.
    """

    def __init__(self, environment: Environment, wanted: str | None = None) -> None:
        self.environment = environment
        self.wanted = wanted and Calibration(wanted, environment.store).name
        self.session: Session | None = None
        self._pages: set[asyncio.Event] = set()
        self._turn = asyncio.Lock()

    async def resume(self) -> None:
        """Go on where the last run stopped."""
        store = self.environment.store
        opened = {name: store.preferences(name).get("opened") for name in store.names()}
        known = sorted((when, name) for name, when in opened.items() if when)
        name = self.wanted or (known[-1][1] if known else None)
        if name and opened.get(name):
            await self.enter(name)

    def require(self) -> Session:
        """The session of the person in front of the page."""
        if self.session is None:
            raise InputError("Say who you are first.", reason="no-person")
        return self.session

    async def enter(self, name: str, unit: GlucoseUnit | None = None) -> None:
        """Open a person's session, starting a profile if the name is new."""
        calibration = Calibration(name, self.environment.store)
        async with self._turn:
            calibration.set_preferences(opened=datetime.now(UTC), **{"unit": unit} if unit else {})
            if not (self.session and self.session.calibration.name == name):
                await self._end_session()
                self.session = Session(calibration, self.environment, self.changed, self._watched)

    async def leave(self, *, erase: bool = False) -> None:
        """End the session and, if asked, erase everything about its person."""
        async with self._turn:
            session = self.session
            await self._end_session()
            if session and erase:
                await session.references.forget_login()
                await asyncio.to_thread(session.calibration.delete)
            self.wanted = None

    async def settled(self) -> Session | None:
        """The session, once any change of person or deletion is over."""
        async with self._turn:
            return self.session

    async def close(self) -> None:
        """Release the devices as the server stops."""
        if self.session:
            await self.session.close(clear_meter=False)

    def changed(self) -> None:
        """Have every open page brought up to date."""
        for stale in self._pages:
            stale.set()

    @contextmanager
    def page(self) -> Iterator[asyncio.Event]:
        """For an open page: an event that is set whenever it is out of date."""
        stale = asyncio.Event()
        stale.set()
        self._pages.add(stale)
        self._restart_watching()
        try:
            yield stale
        finally:
            self._pages.discard(stale)
            self._restart_watching()

    def _watched(self) -> bool:
        return bool(self._pages)

    def _restart_watching(self) -> None:
        """The placement step streams only while someone looks, to spare the meter's battery."""
        if self.session and self.session.step is Step.PLACEMENT:
            self.session.worker.stop()

    async def _end_session(self) -> None:
        session, self.session = self.session, None
        if session:
            await session.close(clear_meter=True)
