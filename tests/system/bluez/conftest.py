"""One guest for all tests. Each test has devices of its own, at addresses that are new to it."""

import asyncio
import inspect
import itertools
import os
import shutil
import sys
import tempfile
import threading
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from subprocess import DEVNULL, PIPE

import pytest

from glucopulse.sdk import Address
from glucopulse.sdk.devices.opening import create_emulator
from tests.conftest import Result
from tests.system.bluez import initramfs
from tests.system.bluez.guest import TIED, Guest

_numbers = itertools.count(1)


class InThread:
    """Runs the guest's coroutines on a loop of their own.

    The kernel gives its adapter two seconds to answer, which a busy test must not use up.
    """

    def __init__(self, guest, loop):
        self._guest, self._loop = guest, loop

    def __getattr__(self, name):
        member = getattr(self._guest, name)
        if not inspect.iscoroutinefunction(member):
            return member
        return lambda *arguments: asyncio.wrap_future(
            asyncio.run_coroutine_threadsafe(member(*arguments), self._loop)
        )


@pytest.fixture(scope="session")
def booted(require):
    tools = all(map(shutil.which, ("qemu-system-x86_64", "dbus-daemon", "setpriv")))
    require(tools and initramfs.UNPACKED.is_dir(), "run tests/system/bluez/prepare.sh first")
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    # Not tmp_path, which can be too long for the address of a socket.
    with tempfile.TemporaryDirectory(prefix="bluez-", dir="/tmp") as folder:
        guest = Guest(Path(folder))
        try:
            asyncio.run_coroutine_threadsafe(guest.start(), loop).result()
            yield InThread(guest, loop)
        finally:
            asyncio.run_coroutine_threadsafe(guest.stop(), loop).result()
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            loop.close()


@pytest.fixture(autouse=True)
async def linux(booted, monkeypatch, tmp_path):
    """The guest, which this process and its children take for the system's Bluetooth."""
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", booted.bus_address)
    # bleak asks bluetoothctl for BlueZ's version.
    monkeypatch.setenv("PATH", str(initramfs.program("bluetoothctl").parent), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)
    with (booted.folder / "console.log").open() as console:
        console.read()
        await booted.mend()
        yield booted
        print(console.read())


@pytest.fixture
def ble_address():
    return lambda: next(_numbers)


@pytest.fixture
async def switch_on(linux, ble_address):
    """Puts an emulated device on the guest's air, and gives it with its `meter://` address."""
    async with AsyncExitStack() as stack:

        async def start(kind, **options):
            options = {"ble_address": ble_address(), "hci": linux.hci} | options
            emulator = create_emulator(Address("emu", kind).with_options(**options))
            stack.push_async_callback(emulator.stop)
            return emulator, await emulator.start(shared=True)

        yield start


class Program:
    """`await program(...)` runs glucopulse in a process of its own; `start` does not wait."""

    def __init__(self):
        self.processes = []

    async def start(self, *arguments, stdin=DEVNULL):
        command = [*TIED, sys.executable, "-m", "glucopulse.app", *map(str, arguments)]
        process = await asyncio.create_subprocess_exec(
            *command, stdin=stdin, stdout=PIPE, stderr=PIPE
        )
        self.processes.append(process)
        return process

    async def finish(self, process):
        out, err = await process.communicate()
        print(err.decode())
        assert b"Traceback" not in err
        return Result(process.returncode, out.decode(), err.decode())

    async def __call__(self, *arguments):
        return await self.finish(await self.start(*arguments))


@pytest.fixture
async def program():
    program = Program()
    yield program
    for process in program.processes:
        with suppress(ProcessLookupError):
            process.kill()
        await process.communicate()
