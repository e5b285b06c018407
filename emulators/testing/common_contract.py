"""What every driver must do, whatever it delivers."""

import asyncio
import functools
import os
import threading
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, aclosing, asynccontextmanager, suppress
from typing import Any, ClassVar, TypeVar

import pytest

from glucopulse.emulators.device_option import stand_in
from glucopulse.sdk import (
    Device,
    DeviceError,
    Driver,
    GlucopulseError,
    InputError,
    LinkLostError,
    Status,
    open_device,
)
from glucopulse.sdk.devices.driver import DriverEvent

Contract = TypeVar("Contract", bound="CommonContract")

_WIND_DOWN_S = 5.0


def check(work: Callable[[Contract, str], Awaitable[None]]) -> Callable[[Contract, str], None]:
    """Make a plain test of an async one, so that it needs no other plugin and cannot hang."""

    @functools.wraps(work, assigned=("__name__", "__doc__"))
    def test(self: Contract, device_address: str) -> None:
        async def run() -> None:
            try:
                async with asyncio.timeout(self.limit_s) as limit:
                    await work(self, device_address)
            except TimeoutError:
                assert not limit.expired(), f"The driver hung for {self.limit_s:g} s."
                raise

        asyncio.run(run())

    del test.__wrapped__  # pytest would unwrap it, and take it for a coroutine again.
    return test


class CommonContract:
    """The checks that `SensorContract` and `ReferenceContract` share."""

    address: ClassVar[str]
    """A device that works. Or override the fixture `device_address`."""
    failing_address: ClassVar[str | None] = None
    """A device that is absent or out of order."""
    limit_s: ClassVar[float] = 120
    """Real seconds after which a check counts as hung."""
    _skips_other_kind: ClassVar[bool] = False

    @pytest.fixture
    def device_address(self, pytestconfig: pytest.Config) -> str:
        """`address`, unless the command line names a device of its kind.

        Args:
            pytestconfig: pytest's own fixture.
        """
        return stand_in(pytestconfig, self.address) or self.address

    def open(self, address: str) -> AbstractAsyncContextManager[Device]:
        """Override this to give the driver keyword arguments, such as a login.

        Args:
            address: The device to open.
        """
        return open_device(address)

    @asynccontextmanager
    async def _open_as(self, address: str, *, sensor: bool) -> AsyncIterator[Device]:
        async with self.open(address) as device:
            if bool(device.info.channels) != sensor:
                refuse = pytest.skip if self._skips_other_kind else pytest.fail
                refuse(f"only for a driver {'with' if sensor else 'without'} channels")
            yield device

    @check
    async def test_describes_itself(self, address: str) -> None:
        """A model, and channels with a rate or neither."""
        async with self.open(address) as device:
            info = device.info
        names = [channel.name for channel in info.channels]
        assert info.model.strip(), "The model has no name."
        assert info.serial != "", "An unknown serial number is None, not an empty string."
        assert bool(names) == (info.rate_hz is not None), "Channels and a rate come together."
        assert info.rate_hz is None or 0 < info.rate_hz < float("inf")
        assert all(names), "A channel has no name."
        assert len(set(names)) == len(names), "Two channels share a name."

    @check
    async def test_refuses_an_unknown_option(self, address: str) -> None:
        """Or a mistyped one would be silently ignored."""
        async with self.open(address) as device:
            driver = device.driver
        with pytest.raises(InputError, match="no_such_option"):
            type(driver)(driver.address.with_options(no_such_option=1), driver.clock)

    @check
    async def test_lets_go_in_any_state_and_comes_back_the_same(self, address: str) -> None:
        """`Device` stops and disconnects after every failure, then connects again."""
        async with self.open(address) as device:
            driver, before = device.driver, device.info
            await type(driver)(driver.address, driver.clock).disconnect()
            await driver.disconnect()
            with suppress(DeviceError):
                await driver.stop()
            await driver.disconnect()
            assert await driver.connect() == before, "Connecting again gave another identity."

    @check
    async def test_a_stream_can_be_cancelled(self, address: str) -> None:
        """As by Ctrl-C or a timeout. The next stream must work."""
        async with self.open(address) as device:
            for count in (1, 3, 10, 30):
                reading = asyncio.ensure_future(first_data(device))
                for _ in range(count):
                    await asyncio.sleep(0)
                if reading.cancel():
                    await asyncio.wait([reading])
                    assert reading.cancelled(), "The driver swallowed a cancellation."
            await first_data(device)

    @check
    async def test_leaves_nothing_behind(self, address: str) -> None:
        """No task, thread, port or socket outlives the device."""
        for _ in range(2):  # The first time round, libraries set up what they keep for good.
            tasks, held = asyncio.all_tasks(), _held()
            async with self.open(address) as device:
                await first_data(device)
        with suppress(TimeoutError):
            async with asyncio.timeout(_WIND_DOWN_S):
                while asyncio.all_tasks() - tasks or _held() - held:
                    await asyncio.sleep(0.01)
        assert not asyncio.all_tasks() - tasks, "A task still runs."
        assert not _held() - held, "Something is still open."

    @check
    async def test_a_failing_device_raises_our_error(self, address: str) -> None:
        """Anything else reaches the user as a traceback."""
        if self.failing_address is None:
            pytest.skip("set failing_address to a device that is absent or out of order")
        with pytest.raises(GlucopulseError, match=r"\w+ \w+"):
            async with self.open(self.failing_address) as device:
                await (device.record(1) if device.info.channels else device.references())


async def first_data(device: Device) -> None:
    """Start a stream, and end it at its first sample or reading."""
    async with aclosing(device.events()) as events:
        async for event in events:
            if not isinstance(event, Status):
                return
    pytest.fail("The stream ended with no sample or reading.")


def watch(
    driver: Driver, on_item: Callable[[DriverEvent], None], *, lose_link_after: int | None = None
) -> None:
    """See what a driver yields before `Device` tidies it, and fail its link once if asked."""
    stream, count = driver.stream, 0

    async def watched(resume_at: int | None) -> AsyncGenerator[DriverEvent, None]:
        nonlocal count
        async with aclosing(stream(resume_at)) as items:
            async for item in items:
                on_item(item)
                yield item
                if not isinstance(item, Status) and (count := count + 1) == lose_link_after:
                    raise LinkLostError("The contract suite cut the link.")

    patched: Any = driver
    patched.stream = watched


def _held() -> set[str]:
    """This process's threads, less the event loop's pool, and its open files where they show."""
    held = {f"thread {t.name}" for t in threading.enumerate() if not t.name.startswith("asyncio")}
    with suppress(OSError):
        for number in os.listdir("/dev/fd"):  # noqa: PTH208
            with suppress(OSError):
                held.add(f"file {number}, inode {os.fstat(int(number)).st_ino}")
    return held
