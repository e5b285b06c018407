"""What every cloud feed does to its readings before anyone sees them."""

from collections import Counter

from glucopulse.drivers.backfill import BackfillingDriver
from glucopulse.drivers.feeds.client import FeedClient
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.values.events import Reference, ReferenceKind, ReferenceLog
from glucopulse.sdk.values.sensor_traces import (
    FUTURE_NOTE,
    FUTURE_TOLERANCE,
    with_one_sensor,
    without,
)


class FeedDriver(BackfillingDriver):
    """A web service that holds whatever a phone has uploaded."""

    _client: FeedClient

    def __init__(self, address: Address, clock: Clock) -> None:
        super().__init__(address, clock)
        self._misdated: set[tuple[str, Reference]] = set()
        self._sensors: list[str] = []

    async def disconnect(self) -> None:
        await self._client.close()

    def _vetted(self, log: ReferenceLog) -> ReferenceLog:
        """Without readings from the future, and with the same one sensor from call to call."""
        latest = (self._client.emulated_time or self.clock.now()) + FUTURE_TOLERANCE
        # A wrong date is still wrong when its time has come, but another value may take its place.
        self._misdated.update((r.key, r) for r in log.readings if r.time > latest)
        log = without(log, lambda r: (r.key, r) in self._misdated, "future-time", FUTURE_NOTE)
        log = with_one_sensor(log, self._sensors)
        used = Counter(r.source for r in log.readings if r.kind is ReferenceKind.SENSOR)
        self._sensors += [source for source, _ in used.most_common() if source not in self._sensors]
        return log
