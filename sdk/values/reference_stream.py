"""Turning the answers of a source that is asked again and again into a stream."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from glucopulse.sdk.values.events import Reference, ReferenceLog, Status, StatusKind
from glucopulse.sdk.values.sensor_traces import look_back

_POLLS_PER_LONG_LOOK = 10
_CHANGED = "The source has revised or deleted readings that it gave before. Fetch them again."


class ReferenceStream:
    """Gives each reading and each note once, and says when a reading has changed since."""

    def __init__(self, late_upload: timedelta) -> None:
        self._late_upload = late_upload
        self._delivered: dict[tuple[str, datetime], Reference] = {}
        self._told: set[str] = set()
        self._horizon: datetime | None = None
        self._polls = 0

    def ask_from(self, now: datetime) -> datetime | None:
        """The next question's `since`. Most holes stay empty, so few questions reach them."""
        earliest = look_back(self._delivered.values(), now, self._late_upload)
        if earliest is None:
            return self._horizon
        horizon = self._horizon = max(earliest, self._horizon or earliest)
        self._delivered = {key: r for key, r in self._delivered.items() if r.time >= horizon}
        if self._polls % _POLLS_PER_LONG_LOOK == 0:
            return horizon
        newest = max((reading.time for reading in self._delivered.values()), default=now)
        return max(horizon, min(newest, now) - self._late_upload)

    def news(self, log: ReferenceLog) -> Iterator[Reference | Status]:
        """What an answer adds to the stream."""
        self._polls += 1
        standing = {key: r for key, r in self._delivered.items() if not log.withdraws(r)}
        changed, self._delivered = len(standing) < len(self._delivered), standing
        for reading in log.readings:
            if self._horizon is None or reading.time >= self._horizon:
                earlier = standing.get(key := (reading.key, reading.time))
                standing[key] = reading
                changed |= earlier not in (None, reading)
                if earlier is None:
                    yield reading
        if changed:
            yield Status(StatusKind.NOTICE, _CHANGED)
        for note in log.notes:
            if note not in self._told:
                self._told.add(note)
                yield Status(StatusKind.NOTICE, note)
