"""`emu://serial`: a board whose sketch prints a MAX3010x's samples, on a pseudo-terminal."""

import json
from collections.abc import Callable

import numpy as np

from glucopulse.emulators.serial_port import SerialEmulator
from glucopulse.emulators.signal_faults import LIGHT_FAULTS
from glucopulse.emulators.waveform import Waveform
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.channels import Channel, ChannelKind

_Fields = dict[str, float]
_FORMATS: dict[str, Callable[[_Fields], str]] = {
    "named": lambda fields: ", ".join(f"{k}={v}" for k, v in fields.items()),
    "plotter": lambda fields: ",".join(f"{k}:{v}" for k, v in fields.items()),
    "brackets": lambda fields: " ".join(f"{k.upper()}[{v}]" for k, v in fields.items()),
    "json": json.dumps,
    "bare": lambda fields: ",".join(map(str, fields.values())),
}
_TICKS_PER_SECOND = {"millis": 1e3, "micros": 1e6}
_BANNER = b"\xfe\x00\xe0\r\nInitializing...\r\nMAX30102 found at 0x57, revision 3\r\n"
_RESET_S = 1.5
_NO_FINGER_COUNTS = 900


class PrintingBoardEmulator(SerialEmulator):
    """Resets whenever its port is opened, as an Arduino Uno does, and hears nothing."""

    scheme = "serial"
    channels: tuple[Channel, ...] = (
        Channel("red", ChannelKind.PPG, wavelength_nm=660),
        Channel("ir", ChannelKind.PPG, wavelength_nm=880),
    )
    options = SerialEmulator.options | {
        *("format", "clock", "uptime", "rate", "averaging", "baud", "host_baud", "replay"),
        *("drop", "duplicate", "corrupt"),
    }
    fault_kinds = SerialEmulator.fault_kinds | LIGHT_FAULTS | {"reset", "finger-off"}

    def __init__(self, address: Address, clock: Clock) -> None:
        super().__init__(address, clock)
        self._replayed = self.replayed_recording()
        self._stated_hz = address.number("rate", self.rate_hz, at_least=5, at_most=10_000)
        if self._replayed is not None:
            self.channels, self._stated_hz = self._replayed.channels, self._replayed.rate_hz
        self.rate_hz = self._stated_hz / address.integer("averaging", 1, at_least=1, at_most=32)
        self._format = _FORMATS[address.choice("format", _FORMATS, "named")]
        usual_clock = "millis" if self.rate_hz <= 250 else "micros"
        self._tick = address.choice("clock", ("none", "counter", *_TICKS_PER_SECOND), usual_clock)
        self._uptime_s = address.number("uptime", 0)
        self._baud = address.integer("baud", 115_200, at_least=300)
        self._host_baud = address.integer("host_baud", self._baud, at_least=300)
        self._drop, self._duplicate, self._corrupt = (
            address.number(name, 0, at_most=0.5) for name in ("drop", "duplicate", "corrupt")
        )
        self._booted_s = self._silent_until_s = 0.0

    async def start(self, *, shared: bool) -> Address:
        address = await super().start(shared=shared)
        names = self._replayed and ",".join(c.name.replace(",", " ") for c in self.channels)
        return address.with_options(rate=self._stated_hz, baud=self._host_baud, channels=names)

    def waveform(self, start_s: float) -> Waveform:
        if self._replayed is not None:
            return Waveform.replaying(self._replayed.values)
        return super().waveform(start_s)

    def opened(self) -> None:
        assert self._terminal is not None
        self.stop_stream()
        self._terminal.discard()
        self.start_stream()
        self._booted_s = self._playback.second - self._uptime_s
        self.send(self._as_received(_BANNER))

    def unplugging(self) -> None:
        self.send(self._line(0, np.full(len(self.channels), 12345))[:-5])

    def encode(self, rows: Floats) -> bytes:
        if self._playback.suffers("finger-off"):
            rows = np.round(self.random.normal(_NO_FINGER_COUNTS, 5, rows.shape))
        printed = b""
        for number, row in enumerate(rows, -len(rows)):
            second = self._playback.second + number / self.rate_hz
            line = self._line(second - self._booted_s, row)
            if self.faults.fires("reset", second + 0.5 / self.rate_hz):
                printed += line[:-5] + _BANNER
                self._booted_s, self._silent_until_s = second, second + _RESET_S
            if second + 0.5 / self.rate_hz >= self._silent_until_s:
                printed += self._spoilt(line)
        return self._as_received(printed)

    def _line(self, uptime_s: float, row: Floats) -> bytes:
        fields: _Fields = {}
        if self._tick == "counter":
            fields["n"] = round(uptime_s * self.rate_hz) % 2**16
        elif self._tick != "none":
            fields[self._tick] = int(uptime_s * _TICKS_PER_SECOND[self._tick] + 1e-3) % 2**32
        for number, (channel, value) in enumerate(zip(self.channels, row.tolist(), strict=True)):
            name = channel.name if self._replayed is None else f"ppg{number + 1}"
            fields[name] = int(value) if float(value).is_integer() else value
        return f"{self._format(fields)}\r\n".encode()

    def _spoilt(self, line: bytes) -> bytes:
        """A corrupt line loses its head, its tail, or its tail and its ending."""
        drop, duplicate, corrupt = self.random.random(3)
        if corrupt < self._corrupt:
            cut = self.random.integers(1, max(len(line) - 2, 2))
            return (line[cut:], line[:cut] + b"\r\n", line[:cut])[self.random.integers(3)]
        return b"" if drop < self._drop else line * (1 + (duplicate < self._duplicate))

    def _as_received(self, data: bytes) -> bytes:
        """What a receiver at the host's speed makes of these bytes."""
        assert self._terminal is not None
        bit = self._baud / (self._terminal.host_baud() or self._baud)
        if bit == 1:
            return data
        levels = "".join(f"0{f'{byte:08b}'[::-1]}1" for byte in data)
        received, at = bytearray(), 0.0
        while (edge := levels.find("10", int(at))) >= 0 and edge + 1 + 10 * bit < len(levels):
            bits = (levels[int(edge + 1 + (n + 1.5) * bit)] for n in reversed(range(8)))
            received.append(int("".join(bits), 2))
            at = edge + 1 + 9.5 * bit
        return bytes(received)
