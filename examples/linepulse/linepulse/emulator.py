"""`emu://linepulse`: the sensor's side of the wire, worn by the virtual person."""

import asyncio
from contextlib import closing, suppress

import numpy as np

from glucopulse.emulators.base import PersonEmulator
from glucopulse.sdk import Address


class LinePulseEmulator(PersonEmulator):
    fault_kinds = frozenset({"drop-link", "garbage"})
    _server: asyncio.Server | None = None
    _start_s = 0.0

    async def start(self, *, shared: bool) -> Address:
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        return Address("linepulse", f"127.0.0.1:{self._server.sockets[0].getsockname()[1]}")

    async def stop(self) -> None:
        if self._server:
            self._server.close()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(OSError, asyncio.CancelledError):
            async for line in reader:
                if self.faults.fires("drop-link", self.clock.elapsed()):
                    return
                writer.write(f"{await self._answer(line.decode().split())}\n".encode())

    async def _answer(self, request: list[str]) -> str:
        match request:
            case ["ID"]:
                return "LP-0001"
            case ["START"]:
                self._start_s = self.clock.elapsed()
                return "OK"
            case ["READ", first] if not self.faults.active("garbage", self.clock.elapsed()):
                seconds = self._start_s + (int(first) + np.arange(10)) / 100
                await self.clock.sleep_until(seconds[-1])
                return " ".join(f"{value:.6f}" for value in self.person.pulse_wave(seconds, 940))
        return "?"
