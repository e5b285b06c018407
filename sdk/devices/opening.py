"""From an address to an open device."""

import os
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.devices.device import Device
from glucopulse.sdk.devices.emulator import LENGTH_MARK, SPEED_MARK, Emulator, emulated_clock
from glucopulse.sdk.support import registry


@asynccontextmanager
async def open_device(
    address: str | os.PathLike[str] | Address, *, clock: Clock | None = None, **arguments: Any
) -> AsyncIterator[Device]:
    """Open a sensor, feed, file or emulator in an `async with`, which closes it again.

    Args:
        address: Such as `meter://ID`, `dexcom://us`, `emu://meter` or a file's path.
        clock: Its source of time. Emulators with the same clock and `seed` measure the same virtual
            person.
        **arguments: Passed to the driver, such as a feed's `username` and `password`.

    Raises:
        InputError: The address, an option or a file cannot be used.
        MissingExtraError: The driver needs a package that is not installed.
        DeviceError: The device cannot be reached, or refuses.

    Examples:
        >>> import asyncio
        >>> from glucopulse.sdk import open_device
        >>> async def main():
        ...     async with open_device("emu://meter?speed=0") as meter:
        ...         print(meter.info.rate_hz, meter.emulated)
        >>> asyncio.run(main())
        100.0 True
    """
    parsed = address if isinstance(address, Address) else Address.parse(os.fspath(address))
    remote_speed = parsed.number(SPEED_MARK, 1) if SPEED_MARK in parsed.options else None
    length = parsed.integer(LENGTH_MARK, 0) or None
    parsed = parsed.with_options(**{SPEED_MARK: None, LENGTH_MARK: None})
    async with AsyncExitStack() as stack:
        emulator = None
        if parsed.scheme == "emu":
            emulator = create_emulator(parsed, clock)
            stack.push_async_callback(emulator.stop)
            parsed, clock = await emulator.start(shared=False), emulator.clock
            arguments = emulator.driver_arguments() | arguments
            length = length or emulator.replay_length
        known = parsed.scheme in registry.names("drivers")
        name = parsed.scheme if known else parsed.scheme.partition("+")[0]
        driver_class = registry.load("drivers", name)
        driver = driver_class(parsed, clock or Clock(), **arguments)
        device = Device(driver, emulator=emulator, remote_speed=remote_speed, length=length)
        stack.push_async_callback(device._close)
        await device._open()
        yield device


def create_emulator(address: Address, clock: Clock | None = None) -> Emulator:
    """The emulator that an `emu://KIND` address names, not yet started."""
    emulator_class = registry.load("emulators", address.target.lower())
    emulator: Emulator = emulator_class(address, clock or emulated_clock(address))
    return emulator


@asynccontextmanager
async def serve_emulator(emulator: Emulator) -> AsyncIterator[str]:
    """Run an emulator for other processes, giving the address at which they open it."""
    try:
        address = await emulator.start(shared=True)
        marks = {SPEED_MARK: f"{emulator.clock.speed:g}", LENGTH_MARK: emulator.replay_length}
        yield str(address.with_options(**marks))
    finally:
        await emulator.stop()
