"""Backing off while a link is down."""

import asyncio
import logging

from glucopulse.sdk.devices.driver import Driver
from glucopulse.sdk.errors import LinkLostError

_log = logging.getLogger(__name__)
_FIRST_PAUSE_S = 0.1
_LONGEST_PAUSE_S = 300.0


class Outage:
    """Spaces out attempts to reconnect, and gives up when the driver's patience is spent."""

    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self.end()

    def end(self) -> None:
        """Start afresh, because data is flowing again."""
        self._began: float | None = None
        self._waited_s = 0.0
        self._pause_s = _FIRST_PAUSE_S

    async def wait(self, error: LinkLostError) -> None:
        """Pause before the next attempt, or raise the error if there is to be none."""
        now = asyncio.get_running_loop().time()
        self._began = self._began or now
        pause = max(self._pause_s, error.retry_after_s)
        # Slow failures spend real time; pauses on an emulated clock spend none.
        if max(now - self._began, self._waited_s) + pause > self._driver.patience_s:
            _log.info("%s: %s; giving up", self._driver.address.scheme, error.reason)
            raise error
        _log.info("%s: %s; retrying in %.1f s", self._driver.address.scheme, error.reason, pause)
        await self._driver.clock.sleep(pause)
        self._waited_s += pause
        self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
