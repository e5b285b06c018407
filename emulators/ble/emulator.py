"""What every Bluetooth emulator shares: starting, stopping, and serving other processes."""

import asyncio
import re
from abc import abstractmethod
from collections.abc import Coroutine
from contextlib import AsyncExitStack
from typing import Any, ClassVar

from glucopulse.emulators.base import PersonEmulator
from glucopulse.emulators.ble.backend import Computer
from glucopulse.emulators.ble.peripheral import Peripheral
from glucopulse.emulators.ble.radio import LOOPBACK, RemoteRadio
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.support.logs import quieted

_ATTACH = re.compile(rf"{re.escape(LOOPBACK)}:(\d{{1,5}})/([0-9A-F]{{2}}(?::[0-9A-F]{{2}}){{5}})")


class BleEmulator(PersonEmulator):
    """A Bluetooth device, worn by the virtual person. Set `scheme` and write `create_peripheral`.

    It is on a virtual radio, on the real adapter that the option `hci` names or, with the option
    `attach`, in another process.
    """

    scheme: ClassVar[str]
    """Of the driver to open on it."""
    options: ClassVar[frozenset[str]] = Peripheral.options | {"attach", "reported_mtu"}
    peripheral: Peripheral

    def __init__(self, address: Address, clock: Clock) -> None:
        super().__init__(address, clock)
        self._mtu = address.integer("mtu", 517, at_least=23, at_most=517)
        self._reported_mtu = address.integer("reported_mtu", 0, at_most=517) or None
        self._computer: Computer | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self._while_running = AsyncExitStack()

    @abstractmethod
    def create_peripheral(self) -> Peripheral:
        """Build the device, and `spawn` whatever it does of its own accord."""

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Run something until the emulator stops. If it raises, the emulator fails.

        Args:
            work: A coroutine, such as the loop that sends samples.
        """
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._on_task_done)
        return task

    def fail(self, error: BaseException) -> None:
        """Break down: the link drops, and both the driver and `stop` raise this error.

        Args:
            error: What went wrong.
        """
        self.failure = self.failure or error
        if self._computer:
            self._computer.failure = self.failure
            self.peripheral.set_reachable(False)

    async def start(self, *, shared: bool) -> Address:
        """Switch the device on, or find the one that `attach` names.

        Args:
            shared: Whether the driver will be in another process.

        Raises:
            InputError: `hci` or `attach` is not used as `glucopulse emulate` uses it.
        """
        # bumble warns about each packet that a dropped link strands, which here is routine.
        self._while_running.enter_context(quieted("bumble"))
        if "attach" in self.address.options:
            return await self._attach(shared)
        on_adapter = "hci" in self.address.options
        if on_adapter and not shared:
            raise InputError(
                "A device on a real adapter is for other programs and computers. Start it with "
                f"`glucopulse emulate {self.address.target} --hci TRANSPORT`."
            )
        self.peripheral = self.create_peripheral()
        self._while_running.push_async_callback(self.peripheral.power_off)
        # In a task, since bumble can swallow a cancellation.
        await asyncio.wait([self.spawn(self.peripheral.power_on())])
        if self.failure:
            raise self.failure
        self.spawn(self.peripheral.run())
        self._computer = Computer(self.peripheral.radio, self._mtu, self._reported_mtu)
        target = self.peripheral.address.to_string(with_type_qualifier=False)
        if on_adapter or not shared:
            return Address(self.scheme, target)
        port = await self.peripheral.radio.serve()
        return Address("emu", self.address.target, {"attach": f"{LOOPBACK}:{port}/{target}"})

    async def stop(self) -> None:
        """Switch the device off.

        Raises:
            BaseException: Whatever made the emulator `fail`.
        """
        # More than once, because a cancellation that meets a finishing wait can be swallowed.
        while self._tasks:
            for task in self._tasks:
                task.cancel()
            await asyncio.wait(self._tasks, timeout=0.1)
        await self._while_running.aclose()
        failure, self.failure = self.failure, None
        if failure:
            raise failure

    def driver_arguments(self) -> dict[str, Any]:
        """The bleak backends that reach this device."""
        assert self._computer is not None
        return self._computer.backends()

    async def _attach(self, shared: bool) -> Address:
        match = _ATTACH.fullmatch(self.address.options["attach"])
        others = set(self.address.options) - {"attach", "mtu", "reported_mtu"}
        if match is None or int(match[1]) > 0xFFFF or shared or others:
            raise InputError(
                "Use an address with attach= exactly as `glucopulse emulate` printed it. "
                "Options go to that command."
            )
        radio = RemoteRadio(int(match[1]))
        (await radio.plug_in(lambda: None)).unplug()
        self._computer = Computer(radio, self._mtu, self._reported_mtu)
        return Address(self.scheme, match[2])

    def _on_task_done(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            self.fail(error)
