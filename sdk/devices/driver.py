"""What a driver implements. Reconnecting, loss counting and timing are done above it."""

from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import ClassVar, TypeAlias

from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.channels import Channel
from glucopulse.sdk.values.events import Reference, ReferenceLog, Status
from glucopulse.sdk.values.reference_stream import ReferenceStream
from glucopulse.sdk.values.sensor_traces import LATE_UPLOAD


@dataclass(frozen=True)
class DeviceInfo:
    """Who a device is and what it delivers. A reference source has no channels and no rate.

    `serial` stays the same when the address changes; profiles are tied to it. With `rate_is_exact`
    false, the rate is only nominal and the true one is measured from arrival times. `emulated`
    and `rate_fault` are for a replay to pass on what is known of its recording.
    """

    model: str
    serial: str | None = None
    firmware: str | None = None
    channels: tuple[Channel, ...] = ()
    rate_hz: float | None = None
    rate_is_exact: bool = True
    emulated: bool = False
    rate_fault: str | None = None


@dataclass(frozen=True, eq=False)
class Block:
    """Samples as they came off the wire, a column per channel.

    `index` counts from the start of the stream and is None where the wire has no counter. Blocks
    come in order; a repeat is dropped and a jump becomes a gap. `arrived` is `Clock.elapsed()`
    when the last row came in, for drivers that queue blocks. `time` is that of the first row, for
    sources that know it, such as files. `exact` is false where the index is only an estimate.
    """

    values: Floats
    index: int | None = None
    arrived: float | None = None
    time: datetime | None = None
    exact: bool = True


DriverEvent: TypeAlias = Block | Reference | Status


@dataclass(frozen=True)
class Found:
    """A device in reach."""

    address: str
    description: str


class Driver(ABC):
    """Talks to one kind of device. Register it in the `glucopulse.drivers` entry-point group.

    Raise `LinkLostError` for what a reconnect may mend and `DeviceError` for what it will not.
    """

    options: ClassVar[frozenset[str]] = frozenset()
    """The address options that this driver understands."""
    live: bool = True
    """Whether samples arrive as they are measured, so that arrival times mean something."""
    patience_s: float = 30.0
    """How long to keep reconnecting."""
    silence_limit_s: float | None = 10.0
    """Real seconds without an event after which the link counts as lost."""

    def __init__(self, address: Address, clock: Clock) -> None:
        address.allow_only(self.options)
        self.address = address
        self.clock = clock

    @classmethod
    async def scan(cls, seconds: float, *, network: bool) -> list[Found]:
        """List devices in reach. Send nothing to the local network unless `network` is set."""
        return []

    @abstractmethod
    async def connect(self) -> DeviceInfo:
        """Open the link and identify the device. Called again after each lost link."""

    @abstractmethod
    def stream(self, resume_at: int | None) -> AsyncGenerator[DriverEvent, None]:
        """Start a new stream or, after a reconnect, go on from sample `resume_at`."""

    async def stop(self) -> None:  # noqa: B027
        """End the stream and keep the link. Also called when the link is down."""

    @abstractmethod
    async def disconnect(self) -> None:
        """Release everything. Must be safe after a failed `connect` and when called twice."""

    async def history(self, since: datetime | None) -> ReferenceLog:
        """The reference readings from `since` on, or all within reach."""
        raise InputError(
            f"{self.address} gives no glucose readings. Name a CGM feed, a meter or an export."
        )


class ReferenceDriver(Driver):
    """A source of glucose readings that streams by asking for its history again and again."""

    silence_limit_s: float | None = None
    poll_interval_s: float = 60.0
    late_upload: timedelta = LATE_UPLOAD
    """How far behind the newest reading an older one may still turn up."""

    def __init__(self, address: Address, clock: Clock) -> None:
        super().__init__(address, clock)
        self._delivered = ReferenceStream(self.late_upload)

    @abstractmethod
    async def history(self, since: datetime | None) -> ReferenceLog:
        """The reference readings from `since` on, or all within reach."""

    async def stream(self, resume_at: int | None) -> AsyncGenerator[DriverEvent, None]:
        """Yield each reading once, filling in whatever an outage held back."""
        if resume_at is None:
            self._delivered = ReferenceStream(self.late_upload)
        while True:
            log = await self.history(self._delivered.ask_from(self.clock.now()))
            for event in self._delivered.news(log):
                yield event
            await self.clock.sleep(self.poll_interval_s)
