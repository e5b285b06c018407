"""`bhapi://MODEL`: a BIOPAC unit through the Hardware API, without AcqKnowledge."""

import asyncio
import ctypes
from collections.abc import AsyncGenerator, Mapping
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from glucopulse.drivers.biopac.kinds import stated_kinds
from glucopulse.drivers.biopac.mpdev import SUCCESS, Mpdev, explain, load_library
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.devices.driver import Block, DeviceInfo, Driver, DriverEvent
from glucopulse.sdk.errors import DeviceError, InputError, LinkLostError, ProtocolError
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.channels import Channel, ChannelKind

_USB, _UDP = 10, 11
_INPUT_SLOTS = 16
_DEFAULT_RATE_HZ = 1000.0
_RECEIVE_S = 0.5
_EMPTY_PAUSE_S = 0.005
_LAST_RECEIVE_S = 2.0


class _Unit(NamedTuple):
    code: int
    link: int
    inputs: int


_UNITS = {
    "mp150": _Unit(101, _UDP, 16),
    "mp36": _Unit(102, _USB, 4),
    "mp36r": _Unit(102, _USB, 4),
    "mp160": _Unit(103, _UDP, 16),
}


class BhapiDriver(Driver):
    """Streams analog inputs in volts. `library` stands in for the loaded `mpdev.dll`."""

    options = frozenset({"channels", "rate", "serial", "type", "library"})

    def __init__(
        self,
        address: Address,
        clock: Clock,
        *,
        channels: Mapping[str, str] | None = None,
        library: Any = None,
    ) -> None:
        super().__init__(address, clock)
        self._model = address.target.lower().rstrip("/")
        if self._model not in _UNITS:
            raise InputError(f"Name the unit, as in bhapi://mp150. Known: {', '.join(_UNITS)}.")
        self._unit = _UNITS[self._model]
        self._type = address.integer("type", self._unit.code, at_most=1000)
        self._rate_hz = address.number("rate", _DEFAULT_RATE_HZ, at_least=1, at_most=200_000)
        kinds = stated_kinds(address, channels) or {"1": ChannelKind.PPG}
        self._inputs = dict(sorted((self._input_number(n), kind) for n, kind in kinds.items()))
        self._library = library
        self._mpdev: Mpdev | None = None
        self._was_connected = False
        self._acquiring = False
        self._receiving: Future[int] | None = None

    async def connect(self) -> DeviceInfo:
        self._library = self._library or load_library(self.address.options.get("library"))
        mpdev, serial = Mpdev(self._library), self.address.options.get("serial")
        try:
            await mpdev.call(
                "connectMPDev", self._type, self._unit.link, (serial or "auto").encode()
            )
        except LinkLostError as error:
            if not self._was_connected:
                raise DeviceError(str(error), reason=error.reason) from error
            raise
        self._mpdev, self._was_connected = mpdev, True
        await mpdev.call("setSampleRate", 1000 / self._rate_hz)
        enabled = (number in self._inputs for number in range(1, _INPUT_SLOTS + 1))
        await mpdev.call("setAcqChannels", (ctypes.c_int32 * _INPUT_SLOTS)(*enabled))
        model = f"BIOPAC {self._model.upper()}"
        return DeviceInfo(model, serial, channels=self._channels(), rate_hz=self._rate_hz)

    async def stream(self, resume_at: int | None) -> AsyncGenerator[DriverEvent, None]:
        mpdev, width = self._mpdev, len(self._inputs)
        if mpdev is None:
            raise LinkLostError("The link to the BIOPAC unit is closed. Open it again.")
        self._acquiring = True
        await mpdev.call("startMPAcqDaemon")
        await mpdev.call("startAcquisition")
        values = np.empty(0)
        while True:
            received = await self._receive(mpdev, width * max(round(_RECEIVE_S * self._rate_hz), 1))
            if not len(received):
                await asyncio.sleep(_EMPTY_PAUSE_S)
            # The library counts values, so a receive can end inside a row.
            values = np.concatenate([values, received])
            rows, values = np.split(values, [len(values) - len(values) % width])
            if len(rows):
                yield Block(rows.reshape(-1, width))

    async def stop(self) -> None:
        acquiring, self._acquiring = self._acquiring, False
        if self._mpdev is None or not acquiring:
            return
        await self._mpdev.call("stopAcquisition")
        # A receive left waiting would swallow the start of the next stream.
        if self._receiving is not None and not self._receiving.done():
            await asyncio.wait([asyncio.wrap_future(self._receiving)], timeout=_LAST_RECEIVE_S)

    async def disconnect(self) -> None:
        with suppress(DeviceError):
            await self.stop()
        mpdev, self._mpdev = self._mpdev, None
        if mpdev is not None:
            with suppress(DeviceError):
                await mpdev.call("disconnectMPDev")

    async def _receive(self, mpdev: Mpdev, wanted: int) -> Floats:
        buffer, count = (ctypes.c_double * wanted)(), ctypes.c_uint32()
        self._receiving = mpdev.begin("receiveMPData", buffer, wanted, ctypes.pointer(count))
        if (code := await asyncio.wrap_future(self._receiving)) != SUCCESS:
            cause = await mpdev.code("getMPDaemonLastError")
            raise explain("receiveMPData", code if cause == SUCCESS else cause)
        if count.value > wanted:
            raise ProtocolError(
                f"The library claims {count.value} values where {wanted} fit. Check its version."
            )
        return np.frombuffer(memoryview(buffer), np.float64, count.value)

    def _input_number(self, name: str) -> int:
        numbers = {str(number): number for number in range(1, self._unit.inputs + 1)}
        if (number := numbers.get(name.upper().removeprefix("A"))) is None:
            raise InputError(
                f"The {self._model.upper()} has analog inputs 1 to {self._unit.inputs}, not "
                f"{name!r}. Write, for example, channels=1:ecg,2:ppg."
            )
        return number

    def _channels(self) -> tuple[Channel, ...]:
        """Named by kind, so that a saved file is recognised again, and by input if need be."""
        kinds = list(self._inputs.values())
        return tuple(
            Channel(kind.value if kinds.count(kind) == 1 else f"{kind} A{number}", kind, "V")
            for number, kind in self._inputs.items()
        )
