"""One emulated device in a test: set up, given faults, then opened."""

import asyncio
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, asynccontextmanager
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, TypeVar

import pytest

from glucopulse.sdk import (
    Address,
    BlockingDevice,
    Clock,
    Device,
    InputError,
    open_blocking,
    open_device,
)
from glucopulse.sdk.devices.opening import create_emulator, serve_emulator

if TYPE_CHECKING:
    from glucopulse.emulators.meter import Screen

T = TypeVar("T")


class Emulation:
    """What a fixture such as `emulated_meter` gives. Nothing runs until it is opened.

    Args:
        kind: Which emulator, as in `emu://KIND`.
        clock: The time that it follows.
        hardware: An address to open instead. Whatever needs an emulator then skips the test.

    Examples:
        A fixture makes and closes it for you. By hand:

        >>> from glucopulse.emulators.testing import Emulation
        >>> from glucopulse.sdk import Clock
        >>> meter = Emulation("meter", Clock(speed=0)).set(mtu=23).fault("drop-link", at=1)
        >>> meter.device.record(2).lost_samples
        0
        >>> meter.close()
    """

    def __init__(self, kind: str, clock: Clock, hardware: str | None = None) -> None:
        self.clock = clock
        self.hardware = hardware
        self._settings = Address("emu", kind)
        self._running: tuple[Any, asyncio.AbstractEventLoop] | None = None
        self._cleanup = ExitStack()

    @property
    def address(self) -> str:
        """For code that opens an address itself. Each opening starts a fresh emulator."""
        pace = {"speed": f"{self.clock.speed:g}", "start": self.clock.now().isoformat()}
        return self.hardware or str(self._settings.with_options(**pace))

    def set(self, **options: object) -> Self:
        """Set emulator options, before opening. Returns itself, so that calls can be chained.

        Args:
            **options: As in its address, such as `mtu=23` or `drop=0.05`.

        Raises:
            InputError: It runs already, or an option is unknown, bad, or the clock's to set.
        """
        self._require_emulator()
        if self._running:
            raise InputError("The emulator runs already. Set its options before opening it.")
        if options.keys() & {"speed", "start"}:
            raise InputError("Give speed and start to the marker `emulated_clock`.")
        self._change(**options)
        return self

    def fault(self, kind: str, *, at: float = 0, duration: float | None = None) -> Self:
        """Schedule a fault, before or after opening. Returns itself.

        Args:
            kind: Such as `drop-link` or `finger-off`.
            at: Seconds from the emulator's start: of signal for a sensor, on the clock for a feed.
            duration: Seconds that it lasts. A lasting fault without one never ends.

        Raises:
            InputError: This emulator has no such fault.
        """
        self._require_emulator()
        entry = f"{kind}@{at:f}" + (f"+{duration:f}" if duration else "")
        self._change(faults=",".join(filter(None, [self._settings.options.get("faults"), entry])))
        if self._running:
            self.call(lambda emulator: emulator.faults.add(kind, at=at, duration=duration))
        return self

    def clear_faults(self) -> None:
        """End and forget every fault."""
        self._settings = self._settings.with_options(faults=None)
        if self._running:
            self.call(lambda emulator: emulator.faults.clear())

    @asynccontextmanager
    async def open(self, **arguments: Any) -> AsyncIterator[Device]:
        """The real driver on this emulator, for an async test.

        Args:
            **arguments: Passed to the driver.
        """
        async with open_device(self._target(), clock=self._own_clock(), **arguments) as device:
            await self._adopt(device.emulator)
            try:
                yield device
            finally:
                self._running = None

    @cached_property
    def device(self) -> BlockingDevice:
        """The real driver on this emulator, for a plain test. Open until the test ends."""
        opening = open_blocking(self._target(), clock=self._own_clock())
        blocking = self._cleanup.enter_context(opening)
        blocking.run(self._adopt(blocking.device.emulator))
        return blocking

    def serve(self) -> str:
        """Run the emulator until the test ends, and return an address that any process can open."""
        if self.hardware:
            return self.hardware
        emulator = create_emulator(Address.parse(self._target()), self.clock)
        address, over = Future[str](), Future[None]()

        async def run() -> None:
            try:
                async with serve_emulator(emulator) as shared:
                    await self._adopt(emulator)
                    address.set_result(shared)
                    await asyncio.wrap_future(over)
            except Exception as error:
                if address.done():
                    raise
                address.set_exception(error)

        running = self._cleanup.enter_context(ThreadPoolExecutor(1)).submit(asyncio.run, run())
        self._cleanup.callback(running.result)
        self._cleanup.callback(over.set_result, None)
        return address.result()

    def call(self, action: Callable[[Any], T]) -> T:
        """Run a function on the emulator's own thread, and return its result.

        Args:
            action: Is given the emulator.

        Raises:
            InputError: The emulator is not running.
        """
        self._require_emulator()
        if self._running is None:
            raise InputError("The emulator is not running. Use `device`, `open` or `serve` first.")
        emulator, loop = self._running
        if loop is _running_loop():
            return action(emulator)

        async def act() -> T:
            return action(emulator)

        return asyncio.run_coroutine_threadsafe(act(), loop).result()

    def close(self) -> None:
        """Stop whatever `device` or `serve` started. The fixtures do this."""
        self._running = None
        self.__dict__.pop("device", None)
        self._cleanup.close()

    async def _adopt(self, emulator: object) -> None:
        self._running = None if self.hardware else (emulator, asyncio.get_running_loop())

    def _target(self) -> str:
        if self._running:
            raise InputError("The emulator runs already. Use one of `device`, `open` and `serve`.")
        return self.hardware or str(self._settings)

    def _own_clock(self) -> Clock | None:
        return None if self.hardware else self.clock

    def _change(self, **options: object) -> None:
        settings = self._settings.with_options(**options)
        create_emulator(settings, self.clock)  # So that a mistake fails on its own line.
        self._settings = settings

    def _require_emulator(self) -> None:
        if self.hardware:
            pytest.skip(f"needs an emulator, and {self.hardware} stands in for it")


class MeterEmulation(Emulation):
    """The emulated meter, with its screen and button."""

    @property
    def display(self) -> "Screen":
        """What the screen shows now."""
        screen: Screen = self.call(lambda meter: meter.display)
        return screen

    def press_button(self) -> None:
        """Press the measure button."""
        self.call(lambda meter: meter.press_button())


def _running_loop() -> asyncio.AbstractEventLoop | None:
    try:
        return asyncio.get_running_loop()
    except RuntimeError:
        return None
