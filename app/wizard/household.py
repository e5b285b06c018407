"""The people who share this computer, and the pages that are open on the one in front of it."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import astuple, replace
from datetime import UTC, datetime

from glucopulse.app.demo_person import DemoPerson
from glucopulse.app.wizard.demo import DemoEnvironment
from glucopulse.app.wizard.environment import Environment
from glucopulse.app.wizard.session import Session
from glucopulse.app.wizard.steps import Step
from glucopulse.calibration import Calibration
from glucopulse.calibration.names import namesake
from glucopulse.sdk import GlucoseUnit, InputError


class Household:
    """At most one person has a session, because they may share a meter.

    `wanted` is the profile to start with; without it, the one that was open last.
    `environment` is the one that it started with, `home`, unless the page has asked for a demo.
    With `collecting`, the page enrols a study's participants, and opens no one else by itself.
    """

    def __init__(
        self, environment: Environment, wanted: str | None = None, *, collecting: bool = False
    ) -> None:
        self.collecting = collecting
        self.environment = self.home = environment
        self.wanted = wanted and Calibration(wanted, environment.store).name
        self.session: Session | None = None
        self._pages: set[asyncio.Event] = set()
        self._turn = asyncio.Lock()
        self._demo_time: asyncio.Task[None] | None = None

    async def resume(self) -> None:
        """Go on where the last run stopped."""
        store = self.environment.store
        opened = {name: store.preferences(name).get("opened") for name in self.names()}
        known = sorted((when, name) for name, when in opened.items() if when)
        name = self.wanted or (known[-1][1] if known else None)
        if name and opened.get(name):
            await self.enter(name)

    def names(self) -> list[str]:
        """Those who can be chosen."""
        store = self.environment.store
        return [
            n for n in store.names() if not self.collecting or Calibration(n, store).collect_only
        ]

    def require(self) -> Session:
        """The session of the person in front of the page."""
        if self.session is None:
            raise InputError("Say who you are first.", reason="no-person")
        return self.session

    async def enter(self, name: str, unit: GlucoseUnit | None = None) -> None:
        """Open a person's session, starting a profile if the name is new."""
        calibration = Calibration(name, self.environment.store)
        if other := namesake(name, self.environment.store.names()):
            raise InputError(
                f"{other} has a profile already. If that is you, continue as {other}. If not, "
                "choose a name that tells you apart.",
                reason="similar-name",
            )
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

    async def visit_demo(self, effect: float | None) -> None:
        """Change to the demo with this glucose effect, or with None back to the start."""
        own = self.home.who if isinstance(self.home, DemoEnvironment) else None
        who = own if effect is None else replace(own or DemoPerson(), effect=effect)
        async with self._turn:
            await self._end_session()
            self._stop_demo_time()
            self.environment, self.wanted = self.home, None
            if who and who != own:
                self.environment = DemoEnvironment(*astuple(who))
                self._demo_time = asyncio.create_task(self.environment.keep_time())
        await self.resume()

    async def settled(self) -> Session | None:
        """The session, once any change of person or deletion is over."""
        async with self._turn:
            return self.session

    async def close(self) -> None:
        """Release the devices as the server stops."""
        self._stop_demo_time()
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

    def _stop_demo_time(self) -> None:
        if self._demo_time:
            self._demo_time.cancel()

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
