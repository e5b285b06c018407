"""Opens `linepulse://PORT`. glucopulse adds the port, reconnecting, loss counting and timing."""

import re
from collections.abc import AsyncGenerator

import numpy as np

from glucopulse import sdk
from glucopulse.drivers.serial_link import SerialDriver


class LinePulseDriver(SerialDriver):
    baud = 57600

    async def identify(self) -> sdk.DeviceInfo:
        self.link.write(b"?")
        heard = b""
        while not (answer := re.search(rb"#([\w-]+)\n", heard)):
            if (arrival := await self.link.read(5)) is None or len(heard) > 2**20:
                raise sdk.DeviceError(f"{self.address} does not answer. Switch it on.")
            heard += arrival.data
        channel = sdk.Channel("ppg", sdk.ChannelKind.PPG)
        return sdk.DeviceInfo("LinePulse", answer[1].decode(), channels=(channel,), rate_hz=100)

    async def stream(self, resume_at: int | None) -> AsyncGenerator[sdk.Block, None]:
        await self.identify()  # This reads past the last samples of an earlier stream.
        self.link.discard()
        self.link.write(b"!")
        rest = b""
        while arrival := await self.receive(5):
            *lines, rest = (rest + arrival.data).split(b"\n")
            # The answer to a question that was cancelled may come late.
            lines = [line for line in lines if not line.startswith(b"#")]
            try:
                values = np.array(lines, dtype=float)[:, None]
            except ValueError:
                raise sdk.ProtocolError("Bad samples. Restart it.", data=arrival.data) from None
            yield sdk.Block(values, arrived=arrival.elapsed)
        raise sdk.LinkLostError(f"{self.address} has stopped sending. Check its cable.")
