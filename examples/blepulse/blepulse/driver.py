"""Opens `blepulse://ID`. glucopulse adds scanning, reconnecting, loss counting and timing."""

import asyncio
from collections.abc import AsyncGenerator

import numpy as np

from glucopulse import sdk
from glucopulse.drivers.ble import BleDriver

from . import CONTROL, OFF, ON, PACKET, RATE_HZ, SAMPLES, SERVICE


class BlePulseDriver(BleDriver):
    scheme = "blepulse"
    service = SERVICE
    _first: int | None = None

    async def connect(self) -> sdk.DeviceInfo:
        await self.link.connect(pair=False)
        self._packets = asyncio.Queue[bytes]()
        await self.link.subscribe(SAMPLES, self._packets.put_nowait)
        serial = await self.link.read_text("2A25")
        channel = sdk.Channel("ppg", sdk.ChannelKind.PPG)
        return sdk.DeviceInfo("BlePulse", serial, channels=(channel,), rate_hz=RATE_HZ)

    async def stream(self, resume_at: int | None) -> AsyncGenerator[sdk.Block, None]:
        if resume_at is None:
            self._first = None
        while not self._packets.empty():  # Left from an earlier stream.
            self._packets.get_nowait()
        await self.link.write(CONTROL, ON)
        while True:
            async with self.link.watch():
                packet = await self._packets.get()
            if len(packet) != PACKET.size:
                continue  # The next packet's number shows the gap.
            number, *values = PACKET.unpack(packet)
            if self._first is None:
                self._first = number
            yield sdk.Block(np.array(values, dtype=float)[:, None], number - self._first)

    async def stop(self) -> None:
        await self.link.write(CONTROL, OFF)
