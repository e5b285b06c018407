"""An emulator in a process of its own."""

import subprocess
import sys
from contextlib import contextmanager

_SERVE = """
import asyncio, sys
from glucopulse.sdk import Address
from glucopulse.sdk.devices.opening import create_emulator, serve_emulator

async def main():
    async with serve_emulator(create_emulator(Address.parse(sys.argv[1]))) as address:
        print(address, flush=True)
        await asyncio.to_thread(sys.stdin.read)

asyncio.run(main())
"""


@contextmanager
def served_elsewhere(address):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", _SERVE, address], **pipes) as process:
        yield process.stdout.readline().strip()
