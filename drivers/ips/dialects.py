"""The conversation with each kind of sensor: identify, start, halt, set the gain."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

from glucopulse.drivers.serial_link import SerialLink
from glucopulse.protocols import hk
from glucopulse.sdk.errors import DeviceError, LinkLostError

_BOOT_S = 3.0
"""How long after opening a sensor may be deaf."""
_QUIET_S = 0.1
_PROBE_S = 0.3
_ANSWER_S = 3.0
_TAIL_BYTES = 16


class Dialect(ABC):
    """Talks to one sensor over an open link. Real time governs every wait."""

    def __init__(self, link: SerialLink, model: hk.Model) -> None:
        self.link = link
        self._model = model

    @abstractmethod
    async def identify(self) -> bytes | None:
        """Wait out the boot, leave the sensor idle, and return its number if it tells it."""

    @abstractmethod
    def start(self) -> None:
        """Ask for samples."""

    @abstractmethod
    def decode(self, data: bytes) -> Iterator[list[int] | hk.Damage]:
        """Runs of samples, and what was damaged between them."""

    @abstractmethod
    async def halt(self) -> None:
        """Stop the samples, and read past the last of them."""

    @abstractmethod
    async def set_gain(self, level: int, *, streaming: bool) -> None:
        """Send the level. During a stream nothing is read, since the stream does the reading."""

    def no_answer(self) -> DeviceError:
        """The error for a port on which no such sensor shows itself."""
        return DeviceError(
            f"No {self._model.name} answers on {self.link.name}. Check the port and the cable, or "
            f"try another model= ({', '.join(hk.MODELS)}): they speak different protocols.",
            reason="no-answer",
        )

    def _stopped_answering(self) -> LinkLostError:
        return LinkLostError(
            f"The {self._model.name} has stopped answering. Unplug it and plug it in again.",
            reason="silent",
        )


class BareDialect(Dialect):
    """The HKG-07C+. It may echo commands, say nothing, or stream whatever it is told."""

    def __init__(self, link: SerialLink, model: hk.Model) -> None:
        super().__init__(link, model)
        self._decoder = hk.BareDecoder()
        self._identity = b""
        self._echoes = False
        self._obeys_stop = True

    async def identify(self) -> bytes | None:
        booted = time.monotonic() + _BOOT_S
        while True:
            last_try = time.monotonic() > booted
            self.link.write(hk.BARE_STOP)
            tail, self._obeys_stop = await self._read_until(lambda _: False, _QUIET_S, _PROBE_S)
            self._echoes = tail.endswith(hk.BARE_STOP)
            # Boot noise can pass for an answer once, but hardly twice.
            if self._obeys_stop and (reply := await self._ask()) and reply == await self._ask():
                self._identity = reply
                return hk.parse_bare_identity(reply)
            if last_try:
                return None

    def start(self) -> None:
        self.link.discard()
        self._decoder = hk.BareDecoder()
        self.link.write(hk.BARE_START)

    def decode(self, data: bytes) -> Iterator[list[int] | hk.Damage]:
        yield list(self._decoder.feed(data))

    async def halt(self) -> None:
        self.link.write(hk.BARE_STOP)
        if self._identity:
            # Samples can look like the echo of stop, but not like the sensor's number.
            self.link.write(hk.BARE_IDENTIFY)
            tail, _ = await self._read_until(lambda t: t.endswith(self._identity), _ANSWER_S)
            if not tail.endswith(self._identity):
                raise self._stopped_answering()
        elif self._obeys_stop:
            await self._read_until(lambda _: False, _QUIET_S)

    async def set_gain(self, level: int, *, streaming: bool) -> None:
        self.link.write(hk.BARE_GAIN + bytes([level]))
        if not streaming:
            await self.halt()
        elif self._echoes:
            self._decoder.expect_gain_echo()

    async def _ask(self) -> bytes | None:
        self.link.write(hk.BARE_IDENTIFY)
        reply, _ = await self._read_until(
            lambda tail: len(tail) > hk.SERIAL_NUMBER_BYTES, _PROBE_S, _PROBE_S
        )
        return reply if hk.parse_bare_identity(reply) else None

    async def _read_until(
        self, done: Callable[[bytes], bool], quiet_s: float, limit_s: float = _ANSWER_S
    ) -> tuple[bytes, bool]:
        """The last bytes read, and whether the reading ended because the line fell quiet."""
        tail, deadline = b"", time.monotonic() + limit_s
        while arrival := await self.link.read(quiet_s):
            tail = (tail + arrival.data)[-_TAIL_BYTES:]
            if done(tail) or time.monotonic() > deadline:
                return tail, False
        return tail, True


class FramedDialect(Dialect):
    """The HKG-07C and the HK-2000C, which may share their port with other modules."""

    def __init__(self, link: SerialLink, model: hk.Model) -> None:
        super().__init__(link, model)
        assert model.device is not None
        self._device = model.device
        self._decoder = hk.FrameDecoder(model.device)
        self._acknowledges = True

    async def identify(self) -> bytes | None:
        booted = time.monotonic() + _BOOT_S
        while not await self._is_present():
            if time.monotonic() > booted:
                raise self.no_answer()
        self._acknowledges = await self._request(hk.Command.STOP, wait_s=_ANSWER_S) is not None
        reply = await self._request(hk.Command.DEVICE_NUMBER, wait_s=_ANSWER_S)
        return reply.parameters if reply else None

    def start(self) -> None:
        self.link.discard()
        self._decoder = hk.FrameDecoder(self._device)
        self._send(hk.Command.START)

    def decode(self, data: bytes) -> Iterator[list[int] | hk.Damage]:
        run: list[int] = []
        for item in self._decoder.feed(data):
            if isinstance(item, hk.Damage):
                yield from (run, item)
                run = []
            elif (sample := item.sample) is not None:
                run.append(sample)
        yield run

    async def halt(self) -> None:
        await self._command(hk.Command.STOP)

    async def set_gain(self, level: int, *, streaming: bool) -> None:
        if streaming:
            self._send(hk.Command.AMPLITUDE, bytes([level]))
        else:
            await self._command(hk.Command.AMPLITUDE, bytes([level]))

    async def _is_present(self) -> bool:
        self._send(hk.Command.ROLL_CALL)
        if await self._await_frame(lambda _: True, _PROBE_S):
            return True
        # A lone module may ignore the roll call; other software finds one by its number.
        return await self._request(hk.Command.DEVICE_NUMBER, wait_s=_PROBE_S) is not None

    async def _command(self, command: hk.Command, parameters: bytes = b"") -> None:
        wait_s = _ANSWER_S if self._acknowledges else _QUIET_S
        if not await self._request(command, parameters, wait_s=wait_s) and self._acknowledges:
            raise self._stopped_answering()

    async def _request(
        self, command: hk.Command, parameters: bytes = b"", *, wait_s: float
    ) -> hk.Frame | None:
        self._send(command, parameters)
        return await self._await_frame(lambda frame: frame.command == command, wait_s)

    def _send(self, command: hk.Command, parameters: bytes = b"") -> None:
        self.link.write(hk.Frame(self._device, command, parameters).encode())

    async def _await_frame(
        self, wanted: Callable[[hk.Frame], bool], wait_s: float
    ) -> hk.Frame | None:
        deadline = time.monotonic() + wait_s
        while (left := deadline - time.monotonic()) > 0 and (arrival := await self.link.read(left)):
            for item in self._decoder.feed(arrival.data):
                if isinstance(item, hk.Frame) and wanted(item):
                    return item
        return None
