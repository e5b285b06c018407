"""The person's source of reference values. A password stays in memory or in the keyring."""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import AbstractAsyncContextManager
from datetime import datetime
from enum import StrEnum
from functools import partial
from typing import Any

from glucopulse.app.wizard.environment import Environment
from glucopulse.app.wizard.passkey import PasskeyQuestion
from glucopulse.calibration import Calibration
from glucopulse.calibration.fetching import Feed, gives_finger_sticks, is_bluetooth
from glucopulse.calibration.pairing import WAIT_FOR_REFERENCE
from glucopulse.sdk import Address, Device, InputError, LinkLostError

_FETCH_EVERY_S = 120.0
_FETCH_STICK_EVERY_S = 15.0
_NOTES_KEPT = 5


class Source(StrEnum):
    """The kinds of reference."""

    ACCOUNT = "account"
    BLUETOOTH = "bluetooth"
    TYPED = "typed"
    EXPORT = "export"


class References:
    """`problem` says why nothing is arriving. With `needs_login`, nothing more is asked for."""

    def __init__(
        self, calibration: Calibration, environment: Environment, changed: Callable[[], None]
    ) -> None:
        self.problem: str | None = None
        self.notes: list[str] = []
        self.passkey = PasskeyQuestion(changed)
        self._calibration = calibration
        self._environment = environment
        self._changed = changed
        self._feed: Feed | None = None
        self._turn = asyncio.Lock()
        self._expected_until: datetime | None = None
        self.choice: dict[str, Any] = calibration.preferences.get("reference") or {}
        # A saved username keeps the driver from taking another person's login from the keyring.
        self._login: Mapping[str, str] | None = self.choice.get("login")
        self.needs_login = self.source is Source.ACCOUNT and self._login is None
        self.needs_login &= not environment.knows_logins

    @property
    def source(self) -> Source | None:
        """The kind that this person chose."""
        return Source(self.choice["source"]) if self.choice else None

    @property
    def finger_sticks(self) -> bool:
        """Whether each reference costs a finger stick."""
        address = self.choice.get("address")
        return (
            gives_finger_sticks(Address.parse(address)) if address else self.source is Source.TYPED
        )

    async def choose(
        self, source: Source, address: str, login: Mapping[str, str], *, remember: bool
    ) -> None:
        """Test the connection, where there is one, and keep the choice if it works."""
        choice: dict[str, Any] = {"source": source}
        async with self._turn:
            await self.close()
            self.notes = []
            if source in (Source.ACCOUNT, Source.BLUETOOTH):
                choice["address"] = address
                try:
                    await self._feed_at(address, login).fetch()
                except BaseException:
                    await self.close()
                    raise
            await self.forget_login()
            if source is Source.ACCOUNT:
                choice |= await self._kept(address, login, remember)
            self.choice, self._login, self.problem, self.needs_login = choice, login, None, False
            self._calibration.set_preferences(reference=choice)

    def expect_reading(self) -> None:
        """Listen for a finger-stick meter, whose radio is on only for a moment after a test."""
        if self.finger_sticks:
            self._expected_until = self._environment.clock.now() + WAIT_FOR_REFERENCE

    async def fetch_if_wanted(self, *, at_once: bool = False) -> None:
        """Fetch new readings if it is time to. A failure is only reported."""
        async with self._turn:
            if not self._wanted(at_once):
                return
            feed = self._feed_at(self.choice["address"], self._login)
            every_s = _FETCH_STICK_EVERY_S if self.finger_sticks else _FETCH_EVERY_S
            if (added := await feed.try_fetch(0 if at_once else every_s)) is None:
                return
            if added:
                self._expected_until = None
            passing = isinstance(feed.trouble, LinkLostError)
            expected = passing and self.finger_sticks and not at_once  # Its radio is mostly off.
            self.problem = str(feed.trouble) if feed.trouble and not expected else None
            if feed.trouble and not passing:
                await feed.aclose()
                # Repeating a refused login would only bring a lockout nearer.
                self.needs_login, self._expected_until = self.source is Source.ACCOUNT, None
        self._changed()

    async def forget_login(self) -> None:
        """Take this person's login out of the keyring, if it was put there."""
        if self.choice.get("remembered"):
            try:
                await asyncio.to_thread(self._environment.keep_login, self.choice["address"], None)
            except InputError as error:
                self.notes.append(str(error))

    async def close(self) -> None:
        """Release the feed or meter."""
        feed, self._feed = self._feed, None
        if feed:
            await feed.aclose()

    def _wanted(self, at_once: bool) -> bool:
        if "address" not in self.choice or self.needs_login:
            return False
        until = self._expected_until
        expected = until is not None and self._environment.clock.now() < until
        return at_once or expected or not self.finger_sticks

    def _feed_at(self, address: str, login: Mapping[str, str] | None) -> Feed:
        opening, clock = partial(self._open, address, login or {}), self._environment.clock
        self._feed = self._feed or Feed(self._calibration, opening, clock, self._note)
        return self._feed

    def _open(self, text: str, login: Mapping[str, str]) -> AbstractAsyncContextManager[Device]:
        address, sensor = Address.parse(text), self._calibration.preferences.get("sensor", "")
        if address.scheme == "emu" != Address.parse(sensor).scheme:
            raise InputError("An emulated reference cannot calibrate a real sensor. Try --demo.")
        if is_bluetooth(address):
            return self._environment.open(text, ask_passkey=self.passkey.ask)
        return self._environment.open(text, **login)

    def _note(self, text: str) -> None:
        self.notes = [*self.notes, text][-_NOTES_KEPT:]

    async def _kept(self, address: str, login: Mapping[str, str], remember: bool) -> dict[str, Any]:
        """What to store so that the feed reopens after a restart: never the secret itself."""
        if not any(login.values()):
            return {"login": dict(login)}
        if not remember:
            return {}
        try:
            await asyncio.to_thread(self._environment.keep_login, address, login)
        except InputError:
            self.notes.append("The keyring is locked or absent, so the login was not saved.")
            return {}
        return {"remembered": True, "login": {k: v for k, v in login.items() if k == "username"}}
