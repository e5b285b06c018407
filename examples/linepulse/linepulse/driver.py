"""Opens `linepulse://HOST:PORT`. glucopulse adds reconnecting, loss counting and timing."""

import asyncio
import itertools
from collections.abc import AsyncGenerator

import numpy as np

from glucopulse import sdk


class LinePulseDriver(sdk.Driver):
    _writer: asyncio.StreamWriter | None = None

    async def connect(self) -> sdk.DeviceInfo:
        host, _, port = self.address.target.rpartition(":")
        if not (host and port.isdecimal() and int(port) < 65536):
            raise sdk.InputError(f"{self.address} lacks a port. Write linepulse://HOST:PORT.")
        try:
            async with asyncio.timeout(5):
                self._reader, self._writer = await asyncio.open_connection(host, int(port))
                serial = await self._ask("ID")
        except OSError as error:
            raise sdk.LinkLostError(f"{self.address} does not answer. Switch it on.") from error
        channel = sdk.Channel("ppg", sdk.ChannelKind.PPG)
        return sdk.DeviceInfo("LinePulse", serial, channels=(channel,), rate_hz=100)

    async def stream(self, resume_at: int | None) -> AsyncGenerator[sdk.Block, None]:
        if resume_at is None:
            await self.disconnect()  # An answer to an earlier stream may still be on its way.
            await self.connect()
            await self._ask("START")
        for index in itertools.count(resume_at or 0, 10):
            line = await self._ask(f"READ {index}")
            try:
                values = np.array(line.split(), dtype=float).reshape(10, 1)
            except ValueError:
                raise sdk.ProtocolError(f"Bad samples {line[:40]!r}. Restart it.") from None
            yield sdk.Block(values, index)

    async def disconnect(self) -> None:
        if self._writer:
            self._writer.close()

    async def _ask(self, request: str) -> str:
        assert self._writer is not None
        try:
            self._writer.write(f"{request}\n".encode())
            return (await self._reader.readuntil()).decode(errors="replace").strip()
        except (OSError, EOFError, asyncio.LimitOverrunError) as error:
            raise sdk.LinkLostError(f"{self.address} hung up. Check its cable.") from error
