"""The person's source of reference values. A password stays in memory or in the keyring."""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import AsyncExitStack
from datetime import datetime
from enum import StrEnum
from typing import Any

from glucopulse.app.wizard.environment import Environment
from glucopulse.calibration import Calibration
from glucopulse.calibration.live import fetch_references
from glucopulse.calibration.pairing import WAIT_FOR_REFERENCE
from glucopulse.sdk import Address, Device, GlucopulseError, InputError, LinkLostError

_FETCH_EVERY_S = 120.0
_FETCH_STICK_EVERY_S = 15.0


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
        self._calibration = calibration
        self._environment = environment
        self._changed = changed
        self._device: Device | None = None
        self._opened = AsyncExitStack()
        self._turn = asyncio.Lock()
        self._due_s = 0.0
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
        return self.source is Source.TYPED or "glucometer" in self.choice.get("address", "")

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
                    await self._fetch(address, login)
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
            self._due_s, self._expected_until = (
                0.0,
                self._environment.clock.now() + WAIT_FOR_REFERENCE,
            )

    async def fetch_if_wanted(self, *, at_once: bool = False) -> None:
        """Fetch new readings if it is time to. A failure is only reported."""
        async with self._turn:
            if not self._wanted(at_once):
                return
            try:
                await self._fetch(self.choice["address"], self._login)
                self.problem = None
            except LinkLostError as error:
                self.problem = str(error) if at_once or not self.finger_sticks else None
                self._due_s += error.retry_after_s
            except GlucopulseError as error:
                self.problem = str(error)
                await self.close()
                # Repeating a refused login would only bring a lockout nearer.
                self.needs_login = self.source is Source.ACCOUNT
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
        self._device = None
        await self._opened.aclose()

    def _wanted(self, at_once: bool) -> bool:
        now = self._environment.clock.now()
        if "address" not in self.choice or self.needs_login:
            return False
        if at_once:
            return True
        if self.finger_sticks and not (self._expected_until and now < self._expected_until):
            return False
        return self._environment.clock.elapsed() >= self._due_s

    async def _fetch(self, address: str, login: Mapping[str, str] | None) -> None:
        pause_s = _FETCH_STICK_EVERY_S if self.finger_sticks else _FETCH_EVERY_S
        self._due_s = self._environment.clock.elapsed() + pause_s
        sensor = self._calibration.preferences.get("sensor", "")
        if Address.parse(address).scheme == "emu" != Address.parse(sensor).scheme:
            raise InputError("An emulated reference cannot calibrate a real sensor. Try --demo.")
        if self._device is None:
            opening = self._environment.open(address, login)
            self._device = await self._opened.enter_async_context(opening)
        notes: list[str] = []
        if await fetch_references(self._calibration, self._device, notes.append):
            self._expected_until = None
        self.notes = notes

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
