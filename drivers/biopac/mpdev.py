"""BIOPAC's `mpdev.dll` through ctypes: loading it, calling it off the event loop, its errors."""

import asyncio
import ctypes
import os
import struct
import sys
import threading
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from glucopulse.sdk.errors import DeviceError, LinkLostError

LIBRARY_VARIABLE = "GLUCOPULSE_MPDEV"
SUCCESS = 1
_CALL_S = 20.0

_ARGUMENT_TYPES: dict[str, list[Any]] = {
    "connectMPDev": [ctypes.c_int, ctypes.c_int, ctypes.c_char_p],
    "disconnectMPDev": [],
    "setSampleRate": [ctypes.c_double],
    "setAcqChannels": [ctypes.POINTER(ctypes.c_int32)],
    "startMPAcqDaemon": [],
    "startAcquisition": [],
    "stopAcquisition": [],
    "receiveMPData": [
        ctypes.POINTER(ctypes.c_double),
        ctypes.c_uint32,
        ctypes.POINTER(ctypes.c_uint32),
    ],
    "getMPDaemonLastError": [],
}

_CHECK_LINK = "Check that the unit is switched on and its cable is in."
_ERRORS = {
    2: ("MPDRVERR", "The unit's driver failed. Reinstall BIOPAC's driver."),
    3: ("MPDLLBUSY", "Another program is using the unit. Close it, and AcqKnowledge too."),
    4: ("MPINVPARA", "The unit refused a setting. Check rate=, channels= and type=."),
    5: ("MPNOTCON", f"The unit is not connected. {_CHECK_LINK}"),
    9: ("MPBUSY", "The unit is busy. Stop whatever else is acquiring from it."),
    10: ("MPNOACTCH", "No analog channel is enabled. Name some with channels=."),
    11: ("MPCOMERR", f"Talking to the unit failed. {_CHECK_LINK}"),
    12: ("MPINVTYPE", "The unit is of another type. Check the model in the address, or type=."),
    13: ("MPNOTINNET", f"The unit is not on the network. {_CHECK_LINK}"),
    14: ("MPSMPLDLERR", "The unit's buffer overflowed. Use a lower rate= or fewer channels."),
    15: ("MPMEMALLOCERR", "BIOPAC's library ran out of memory. Close other programs."),
    16: ("MPSOCKERR", f"The network connection to the unit failed. {_CHECK_LINK}"),
    17: ("MPUNDRFLOW", "The unit lost its place in its buffer. Switch it off and on."),
}
_MENDED_BY_RECONNECTING = frozenset({5, 11, 13, 14, 16, 17})


def load_library(path: str | None) -> ctypes.CDLL:
    """Load `path`, else `$GLUCOPULSE_MPDEV`, else the `mpdev.dll` that Windows finds."""
    path = path or os.environ.get(LIBRARY_VARIABLE) or None
    if path is None and sys.platform != "win32":
        raise DeviceError(
            "BIOPAC's Hardware API exists only for Windows. From here, use AcqKnowledge's Network "
            "Data Transfer: biopac://HOST.",
            reason="no-library",
        )
    loader = getattr(ctypes, "WinDLL", ctypes.CDLL)
    try:
        library: ctypes.CDLL = loader(str(Path(path).absolute()) if path else "mpdev.dll")
    except (OSError, ValueError) as error:
        raise DeviceError(
            f"Cannot load {path or 'mpdev.dll'} ({error}). Install BIOPAC's Hardware API, and name "
            f"its {8 * struct.calcsize('P')}-bit mpdev.dll with library= or {LIBRARY_VARIABLE}.",
            reason="no-library",
        ) from error
    return library


class Mpdev:
    """The functions that we use, with their C types."""

    def __init__(self, library: Any) -> None:
        self._functions = {}
        for name, argument_types in _ARGUMENT_TYPES.items():
            function = self._functions[name] = getattr(library, name, None)
            if function is None:
                raise DeviceError(
                    f"The library has no function {name}. Name BIOPAC's mpdev.dll, version 2.2.",
                    reason="no-library",
                )
            function.argtypes, function.restype = argument_types, ctypes.c_int

    def begin(self, name: str, *arguments: Any) -> Future[int]:
        """Call in a thread that cannot keep the program alive, as a call may block for good."""
        outcome: Future[int] = Future()
        outcome.set_running_or_notify_cancel()
        function: Any = self._functions[name]

        def run() -> None:
            try:
                outcome.set_result(function(*arguments))
            except OSError as error:  # How ctypes reports a crash inside a Windows library.
                message = f"{name} crashed ({error}). Reinstall BIOPAC's Hardware API."
                outcome.set_exception(DeviceError(message))

        threading.Thread(target=run, daemon=True).start()
        return outcome

    async def code(self, name: str, *arguments: Any) -> int:
        """Call a function and return its code."""
        try:
            async with asyncio.timeout(_CALL_S):
                return await asyncio.wrap_future(self.begin(name, *arguments))
        except TimeoutError:
            raise DeviceError(
                f"The unit does not answer {name}. Switch it off and on.", reason="no-answer"
            ) from None

    async def call(self, name: str, *arguments: Any) -> None:
        """Call a function that has to succeed."""
        if (code := await self.code(name, *arguments)) != SUCCESS:
            raise explain(name, code)


def explain(function: str, code: int) -> DeviceError:
    """Our error for a code other than success."""
    name, text = _ERRORS.get(code, (f"code {code}", "The unit failed. Switch it off and on."))
    kind = LinkLostError if code in _MENDED_BY_RECONNECTING else DeviceError
    return kind(f"{text} ({function}: {name})", reason=name.lower() if code in _ERRORS else None)
