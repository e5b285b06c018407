"""Patience for reference sources that keep their readings through an outage."""

from collections.abc import AsyncGenerator
from contextlib import aclosing

from glucopulse.sdk.devices.driver import DriverEvent, ReferenceDriver


class BackfillingDriver(ReferenceDriver):
    """A single question fails soon. A stream waits out a long outage, then fills in the gap."""

    patience_s = 12.0
    stream_patience_s = 24 * 3600.0
    streaming = False

    async def stream(self, resume_at: int | None) -> AsyncGenerator[DriverEvent, None]:
        self.patience_s, self.streaming = self.stream_patience_s, True
        async with aclosing(super().stream(resume_at)) as events:
            async for event in events:
                yield event

    async def stop(self) -> None:
        self.patience_s, self.streaming = type(self).patience_s, False
