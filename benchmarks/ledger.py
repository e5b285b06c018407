"""Accounting for every sample of an emulated meter, against the virtual person's true signal."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from glucopulse.emulators.base import PersonEmulator
from glucopulse.emulators.sensors import SENSORS
from glucopulse.sdk import Device, Event, Gap, Recording, Samples, Status, StatusKind


class Ledger:
    """Watches a meter's recordings. Hand each to `check` before the next one starts."""

    def __init__(self, meter: Device) -> None:
        assert isinstance(meter.emulator, PersonEmulator)
        self.counts = Counter[str]()
        self._person = meter.emulator.person
        self._clock = meter.clock
        self._record = meter.record
        self._gaps: list[Gap] = []
        self._began_s = 0.0
        meter.record = self._watched_record  # type: ignore[method-assign]

    @property
    def sound(self) -> bool:
        """Whether each sample came once with its true value, or was counted in a gap."""
        return self.counts["delivered"] > 0 and not (
            self.counts["misplaced"] or self.counts["wrong"]
        )

    def check(self, recording: Recording) -> None:
        """Compare a recording with what the person's finger gave."""
        rows = np.arange(len(recording.values))
        in_gap = np.zeros(len(rows), dtype=bool)
        for gap in self._gaps:
            in_gap[gap.index : gap.index + gap.count] = True
        # A stream's signal starts on the whole minute; a reconnect may have reached the next one.
        wrong = len(rows)
        for minute in (self._began_s // 60, self._began_s // 60 + 1):
            true = SENSORS["meter"].signal(self._person, 60 * minute + rows / recording.rate_hz)
            true[in_gap] = np.nan
            same = np.isclose(recording.values, true, rtol=0, atol=0, equal_nan=True).all(axis=1)
            if not (wrong := min(wrong, int((~same).sum()))):
                break
        self.counts.update(delivered=int((~in_gap).sum()), in_gaps=int(in_gap.sum()), wrong=wrong)

    async def _watched_record(
        self, seconds: float | None = None, on_event: Callable[[Event], None] | None = None
    ) -> Recording:
        self._gaps, self._began_s, due = [], self._clock.elapsed(), 0

        def note(event: Event) -> None:
            nonlocal due
            if isinstance(event, Samples | Gap):
                self.counts["misplaced"] += event.index != due
                due = event.index + (event.count if isinstance(event, Gap) else len(event.values))
            if isinstance(event, Gap):
                self._gaps.append(event)
                self.counts["gaps"] += 1
            elif isinstance(event, Status) and event.kind is StatusKind.REJECTED_DATA:
                self.counts["damaged_packets"] += round(event.value or 0)
            if on_event:
                on_event(event)

        return await self._record(seconds, note)
