"""Firmware that is a program built from the C library and its `gp_emulator_port.c`."""

import os
import struct
import subprocess
import threading
from collections.abc import Callable
from contextlib import suppress
from ctypes import c_int32
from pathlib import Path

from glucopulse.emulators.meter.firmware import Board
from glucopulse.protocols.meter import Description, SetClock, SetGain, SetLed, Show, Warn
from glucopulse.sdk.errors import DeviceError, InputError

# Not an address option: an address may come from a form or a file, and must never run a program.
PROGRAM_VARIABLE = "GLUCOPULSE_METER_PROGRAM"

_HEADER = struct.Struct("<cII")
_LARGEST_FIELD = 1024
_MOST_PACKETS = 1_000_000
_TREND_FIELD = 5


class CFirmware:
    """If the program crashes or hangs, `on_failure` hears of it and later calls do nothing."""

    answer_limit_s = 10.0

    def __init__(
        self,
        description: Description,
        board: Board,
        first_index: int,
        on_failure: Callable[[DeviceError], None],
    ) -> None:
        self._board = board
        self._on_failure = on_failure
        self._sample_bytes = description.sample_bytes
        self._program = Path(os.environ.get(PROGRAM_VARIABLE, "")).resolve()
        try:
            self._process = subprocess.Popen(
                [self._program], stdin=subprocess.PIPE, stdout=subprocess.PIPE
            )
        except OSError:
            raise InputError(
                f"core=c needs {PROGRAM_VARIABLE} to name a program that can be run. "
                "`glucopulse firmware library DIR` gives its sources and says how to build it."
            ) from None
        self._closed = threading.Event()
        self._open_call: object | None = None
        threading.Thread(target=self._watch, daemon=True).start()
        self._boot(description, first_index)

    def receive(self, packet: bytes) -> None:
        self._call(b"r", data=packet)

    def packets(self, size: int) -> list[bytes]:
        return self._call(b"p", size)

    def add_samples(self, data: bytes) -> None:
        self._call(b"a", len(data) // self._sample_bytes, data=data)

    def skip_samples(self, count: int) -> None:
        self._call(b"k", count)

    def set_sensors(self, finger_on: bool, battery: int) -> None:
        self._call(b"s", finger_on, battery)

    def press_button(self) -> None:
        self._call(b"b")

    def clock_lost(self) -> None:
        self._call(b"c")

    def link_changed(self) -> None:
        self._call(b"l")

    def announce(self) -> None:
        self._call(b"n")

    def tick(self, elapsed_ms: int) -> None:
        self._call(b"t", elapsed_ms)

    def close(self) -> None:
        self._closed.set()
        self._process.kill()
        with suppress(OSError), self._process:
            pass

    def _boot(self, meter: Description, first_index: int) -> None:
        numbers = [
            *(meter.format, meter.value_bytes, meter.converter_bits),
            *(meter.rate_samples, meter.rate_seconds, meter.buffer_samples),
            *(meter.gain_levels, meter.largest_led_current, first_index, len(meter.channels)),
        ]
        texts = [meter.model, meter.serial, meter.firmware]
        for channel in meter.channels:
            numbers += [channel.kind, channel.wavelength_pm]
            texts += [channel.name, channel.unit]
        numbers.append(meter.version)
        self._call(b"i", *numbers, data="".join(f"{text}\0" for text in texts).encode())

    def _call(self, letter: bytes, *numbers: int, data: bytes = b"") -> list[bytes]:
        """Make one call, pass its callbacks to the board, and return the packets that it made."""
        if self._closed.is_set():
            return []
        assert self._process.stdin is not None
        packed = struct.pack(f"<{len(numbers)}I", *(number % 2**32 for number in numbers))
        self._open_call = object()
        try:
            self._process.stdin.write(_HEADER.pack(letter, len(numbers), len(data)) + packed + data)
            self._process.stdin.flush()
            return self._read_answer()
        except (OSError, ValueError, TypeError, LookupError, struct.error):
            self.close()
            self._on_failure(
                DeviceError(
                    f"The meter program {self._program} crashed, hung or wrote something else "
                    "than its messages. See what it printed above; log to standard error only.",
                    reason="firmware-crashed",
                )
            )
            return []
        finally:
            self._open_call = None

    def _read_answer(self) -> list[bytes]:
        output = self._process.stdout
        assert output is not None
        packets: list[bytes] = []
        while True:
            letter, count, size = _HEADER.unpack(output.read(_HEADER.size))
            if max(count, size) > _LARGEST_FIELD or len(packets) > _MOST_PACKETS:
                raise ValueError("not one of our messages")
            numbers = list(struct.unpack(f"<{count}I", output.read(4 * count)))
            data = output.read(size)
            if letter == b".":
                return packets
            if letter == b"P":
                packets.append(data)
            else:
                self._call_back(letter, numbers, data)

    def _call_back(self, letter: bytes, numbers: list[int], data: bytes) -> None:
        match letter:
            case b"S":
                self._board.set_sampling(bool(numbers[0]))
            case b"L":
                self._board.apply(SetLed(*numbers))
            case b"G":
                self._board.apply(SetGain(*numbers))
            case b"C":
                self._board.apply(SetClock(numbers[0], c_int32(numbers[1]).value))
            case b"B":
                self._board.show(None, b"")
            case b"D":
                numbers[_TREND_FIELD] = c_int32(numbers[_TREND_FIELD]).value
                self._board.show(Show(*numbers), data)
            case b"W":
                self._board.show(Warn(*numbers), data)
            case _:
                raise ValueError("not one of our messages")

    def _watch(self) -> None:
        """A read from a pipe has no time limit, so a call that hangs is ended from here."""
        seen = None
        while not self._closed.wait(self.answer_limit_s):
            if seen is not None and seen is self._open_call:
                self._process.kill()
            seen = self._open_call
