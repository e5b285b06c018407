"""What every cloud feed does to its readings before anyone sees them."""

from collections import Counter
from dataclasses import replace
from datetime import timedelta

from glucopulse.drivers.backfill import BackfillingDriver
from glucopulse.drivers.feeds.client import FeedClient
from glucopulse.drivers.readings import FUTURE_TOLERANCE
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.values.events import ReferenceKind, ReferenceLog
from glucopulse.sdk.values.sensor_traces import with_one_sensor

_FUTURE_NOTE = (
    f"Readings that came dated over {FUTURE_TOLERANCE // timedelta(minutes=1)} minutes ahead were "
    "left out. Check the clock and time zone of the phone that uploads them, and of this computer."
)


class FeedDriver(BackfillingDriver):
    """A web service that holds whatever a phone has uploaded."""

    _client: FeedClient

    def __init__(self, address: Address, clock: Clock) -> None:
        super().__init__(address, clock)
        self._misdated: set[str] = set()
        self._sensors: list[str] = []

    async def disconnect(self) -> None:
        await self._client.close()

    def _vetted(self, log: ReferenceLog) -> ReferenceLog:
        """Without readings from the future, and with the same one sensor from call to call."""
        latest = (self._client.emulated_time or self.clock.now()) + FUTURE_TOLERANCE
        # A wrong date is still wrong when its time has come.
        self._misdated.update(reading.key for reading in log.readings if reading.time > latest)
        dated = tuple(reading for reading in log.readings if reading.key not in self._misdated)
        if misdated := len(log.readings) - len(dated):
            skipped = dict(Counter(log.skipped) + Counter({"future-time": misdated}))
            log = replace(log, readings=dated, skipped=skipped, notes=(*log.notes, _FUTURE_NOTE))
        log = with_one_sensor(log, self._sensors)
        used = Counter(r.source for r in log.readings if r.kind is ReferenceKind.SENSOR)
        self._sensors += [source for source, _ in used.most_common() if source not in self._sensors]
        return log
