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
    """Who a device is and what it delivers.

    Attributes:
        model: Its name, for people.
        serial: What stays the same when its address changes. Profiles are tied to it.
        firmware: The version that it runs.
        channels: Its signals. A source of glucose readings has none.
        rate_hz: Samples a second, or None for a source of readings.
        rate_is_exact: False if the rate is only nominal; the true one is then measured from arrival
            times.
        emulated: For a replay to pass on that its recording came from an emulator.
        rate_fault: For a replay to pass on why its recording's rate cannot be trusted.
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
    """Samples as they came off the wire, which a driver yields.

    Blocks come in order; a repeat is dropped and a jump becomes a gap.

    Attributes:
        values: A row per sample and a column per channel.
        index: Of the first row, from the start of the stream. None if the wire has no counter.
        arrived: `Clock.elapsed()` when the last row came in, for drivers that queue blocks.
        time: That of the first row, for sources that know it, such as files.
        exact: False if the index is only an estimate.
    """

    values: Floats
    index: int | None = None
    arrived: float | None = None
    time: datetime | None = None
    exact: bool = True


DriverEvent: TypeAlias = Block | Reference | Status


@dataclass(frozen=True)
class Found:
    """A device in reach.

    Attributes:
        address: What opens it.
        description: What `glucopulse scan` prints beside that.
    """

    address: str
    description: str


class Driver(ABC):
    """Talks to one kind of device. Register it in the `glucopulse.drivers` entry-point group.

    Raise `LinkLostError` for what a reconnect may mend and `DeviceError` for what it will not.

    Args:
        address: What was opened, with its options.
        clock: Where to take time from, so that emulated runs can speed it up.

    Raises:
        InputError: The address has an option that is not in `options`.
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
        """List the devices in reach. By default there are none.

        Args:
            seconds: How long to listen.
            network: Whether anything may be sent to the local network.
        """
        return []

    @abstractmethod
    async def connect(self) -> DeviceInfo:
        """Open the link and identify the device. Called again after each lost link."""

    @abstractmethod
    def stream(self, resume_at: int | None) -> AsyncGenerator[DriverEvent, None]:
        """Yield blocks of samples, readings and changes of state as they come.

        Args:
            resume_at: None starts a new stream at index 0. After a reconnect it is the index of the
                first sample that is still wanted.
        """

    async def stop(self) -> None:  # noqa: B027
        """End the stream and keep the link. Also called when the link is down."""

    @abstractmethod
    async def disconnect(self) -> None:
        """Release everything. Must be safe after a failed `connect` and when called twice."""

    async def history(self, since: datetime | None) -> ReferenceLog:
        """The glucose readings that the device holds, oldest first.

        Args:
            since: The earliest time wanted. None is all within reach.

        Raises:
            InputError: By default, since a sensor has none.
        """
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
        """The glucose readings that the source holds: oldest first, in mg/dL, with zones.

        Args:
            since: The earliest time wanted. None is all within reach.
        """

    async def stream(self, resume_at: int | None) -> AsyncGenerator[DriverEvent, None]:
        """Yield each reading once, filling in whatever an outage held back.

        Args:
            resume_at: None starts anew. Any number goes on after a reconnect.
        """
        if resume_at is None:
            self._delivered = ReferenceStream(self.late_upload)
        while True:
            log = await self.history(self._delivered.ask_from(self.clock.now()))
            for event in self._delivered.news(log):
                yield event
            await self.clock.sleep(self.poll_interval_s)
