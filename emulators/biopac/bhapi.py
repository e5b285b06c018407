"""`emu://bhapi`: the functions of `mpdev.dll` as C function pointers, so no compiler is needed."""

import asyncio
import concurrent.futures
import ctypes
import math
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from glucopulse.emulators.biopac.unit import UnitEmulator
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.values.arrays import Floats

_SUCCESS, _DLL_BUSY, _BAD_ARGUMENT, _NOT_CONNECTED, _NO_CHANNEL, _COMMUNICATION = 1, 3, 4, 5, 10, 11
_MP150, _UDP = 101, 11
_INPUTS = 16
_LONGEST_RECEIVE_S = 5.0


class BhapiEmulator(UnitEmulator):
    """An MP150 behind the Hardware API. The driver calls in from its threads, through ctypes."""

    def __init__(self, address: Address, clock: Clock) -> None:
        super().__init__(address, clock)
        if len(self.channels) > _INPUTS:
            raise InputError(f"An MP150 has {_INPUTS} inputs. Replay this file with emu://biopac.")
        self._loop: asyncio.AbstractEventLoop | None = None
        self._connected = self._daemon_running = self._acquiring = False
        self._daemon_error = _SUCCESS
        self._enabled: list[int] = []
        self._values: Floats = np.empty(0)

    async def start(self, *, shared: bool) -> Address:
        if shared:
            # A library lives inside its caller, so the other process runs one of its own.
            replay = self.address.options.get("replay")
            return self.address.with_options(replay=replay and Path(replay).absolute())
        self._loop = asyncio.get_running_loop()
        wired = ",".join(f"{n}:{channel.kind}" for n, channel in enumerate(self.channels, start=1))
        channels = self.address.options.get("channels", wired)
        return Address("bhapi", "mp150").with_options(channels=channels, rate=self.rate_hz)

    async def stop(self) -> None:
        self._disconnect()

    def driver_arguments(self) -> dict[str, Any]:
        def export(function: Any, *argument_types: Any) -> Any:
            return ctypes.CFUNCTYPE(ctypes.c_int, *argument_types)(function)

        doubles, count = ctypes.POINTER(ctypes.c_double), ctypes.c_uint32
        library = SimpleNamespace(
            connectMPDev=export(self._connect, ctypes.c_int, ctypes.c_int, ctypes.c_char_p),
            disconnectMPDev=export(self._disconnect),
            setSampleRate=export(self._set_period, ctypes.c_double),
            setAcqChannels=export(self._set_channels, ctypes.POINTER(ctypes.c_int32)),
            startMPAcqDaemon=export(self._start_daemon),
            startAcquisition=export(self._start_acquisition),
            stopAcquisition=export(self._stop_acquisition),
            receiveMPData=export(self._receive, doubles, count, ctypes.POINTER(count)),
            getMPDaemonLastError=export(lambda: self._daemon_error),
        )
        return {"library": library}

    def _connect(self, unit: int, link: int, serial: bytes) -> int:
        if self.faults.active("busy", self._playback.second):
            return _DLL_BUSY
        self._connected = (unit, link) == (_MP150, _UDP)
        return _SUCCESS if self._connected else _BAD_ARGUMENT

    def _disconnect(self) -> int:
        self._connected = self._daemon_running = self._acquiring = False
        return _SUCCESS

    def _outcome(self, *, valid: bool = True, otherwise: int = _BAD_ARGUMENT) -> int:
        if not self._connected:
            return _NOT_CONNECTED
        return _SUCCESS if valid else otherwise

    def _set_period(self, milliseconds: float) -> int:
        return self._outcome(valid=math.isclose(milliseconds, 1000 / self.rate_hz))

    def _set_channels(self, flags: Any) -> int:
        self._enabled = [index for index in range(_INPUTS) if flags[index]]
        return self._outcome(valid=bool(self._enabled), otherwise=_NO_CHANNEL)

    def _start_daemon(self) -> int:
        self._daemon_running, self._daemon_error = self._connected, _SUCCESS
        return self._outcome()

    def _start_acquisition(self) -> int:
        self._acquiring, self._values = self._daemon_running, np.empty(0)
        self._playback.start()
        return self._outcome(valid=self._acquiring)

    def _stop_acquisition(self) -> int:
        self._acquiring = self._daemon_running = False
        return self._outcome()

    def _receive(self, buffer: Any, wanted: int, received: Any) -> int:
        received[0] = 0
        if not self._acquiring:
            return _NOT_CONNECTED
        if not len(self._values):
            if self._playback.link_drops():
                self._daemon_error = _COMMUNICATION
                self._disconnect()
                return _COMMUNICATION
            self._values = self._next_values()
        values, self._values = np.split(self._values, [wanted])
        np.ctypeslib.as_array(buffer, (wanted,))[: len(values)] = values
        received[0] = len(values)
        return _SUCCESS

    def _next_values(self) -> Floats:
        assert self._loop is not None
        # The clock belongs to the event loop, and this is one of the driver's threads.
        pending = asyncio.run_coroutine_threadsafe(self._next_rows(), self._loop)
        try:
            rows = pending.result(_LONGEST_RECEIVE_S)
        except (concurrent.futures.CancelledError, TimeoutError):
            pending.cancel()
            return np.empty(0)
        inputs = np.pad(rows, [(0, 0), (0, _INPUTS - len(self.channels))])
        return inputs[:, self._enabled].ravel()
