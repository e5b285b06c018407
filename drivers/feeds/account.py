"""What the two vendors' feeds share: a region, a login, and a session that runs out."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar

from glucopulse.drivers.feeds.client import FeedClient, Reply, is_loopback, parse_url
from glucopulse.drivers.feeds.feed import FeedDriver
from glucopulse.drivers.feeds.logins import Login
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.devices.driver import DeviceInfo
from glucopulse.sdk.errors import DeviceError, InputError, LinkLostError

_UNEXPLAINED = ("refused", "redirected")
_LOG_IN_AGAIN_AFTER_S = 3600.0


class AccountDriver(FeedDriver):
    """A feed behind a username and password. Reconnecting keeps the session, to spare logins."""

    options = frozenset({"server"})
    title: ClassVar[str]
    regions: ClassVar[Mapping[str, str]]
    """The base URL of each region."""

    def __init__(
        self,
        address: Address,
        clock: Clock,
        *,
        username: str | None = None,
        password: str | None = None,
    ) -> None:
        super().__init__(address, clock)
        self._region = address.target.strip("/").lower()
        if self._region not in self.regions:
            raise InputError(
                f"{self.title} has no region {address.target!r}. Write {address.scheme}://REGION "
                f"with one of: {', '.join(self.regions)}."
            )
        self._login = Login(address, self.title, username=username, password=password)
        self._client = self._client_for(self._region)
        self._session: Mapping[str, str] | None = None
        self._refusal: DeviceError | None = None
        self._refused_until_s = -math.inf
        self._has_worked = False

    async def connect(self) -> DeviceInfo:
        await self._current_session()
        return DeviceInfo(self.title)

    @abstractmethod
    async def _log_in(self, username: str, password: str) -> Mapping[str, str]:
        """Start a session, and return what each request must carry."""

    @abstractmethod
    async def _request(self, path: str, session: Mapping[str, str]) -> Reply | None:
        """Make a request within a session. None means that the session has run out."""

    async def _read(self, path: str) -> Reply:
        """Make a request, logging in again at most once."""
        for _ in range(2):
            if reply := await self._request(path, await self._current_session()):
                return reply
            self._session = None
        raise DeviceError(
            f"{self.title} accepts the login and then refuses the session. Check the region, and "
            "that sharing is on in the app.",
            reason="session-refused",
        )

    async def _current_session(self) -> Mapping[str, str]:
        # Asking again would only bring a lockout nearer.
        if self._refusal is not None and self.clock.elapsed() < self._refused_until_s:
            raise self._refusal.with_traceback(None)
        if self._session is None:
            username = await self._login.require("username")
            password = await self._login.require("password")
            try:
                self._session = await self._log_in(username.strip(), password)
            except DeviceError as error:
                self._refusal = None if isinstance(error, LinkLostError) else error
                if self._refusal:
                    # A login that has worked may have met a passing fault.
                    wait_s = _LOG_IN_AGAIN_AFTER_S if self._has_worked else math.inf
                    self._refused_until_s = self.clock.elapsed() + wait_s
                    self._has_worked &= error.reason in _UNEXPLAINED
                raise
            self._has_worked = True
        return self._session

    def _client_for(self, region: str) -> FeedClient:
        """With `server` set, every region is a path on that server and no vendor is in reach."""
        if "server" not in self.address.options:
            return FeedClient(self.title, parse_url(self.regions[region]))
        server = parse_url(self.address.options["server"])
        if not is_loopback(server):
            raise InputError(
                "The option server must name this computer, as in http://127.0.0.1:8000, so that "
                f"a {self.title} password goes nowhere else."
            )
        return FeedClient(self.title, server.join(f"{region}/"))
