"""`serial://PORT?rate=HZ&baud=N`: listens to a board, and writes only the key it asks for."""

import time
from collections.abc import AsyncGenerator, Callable, Iterator
from dataclasses import replace
from datetime import timedelta

from serial.tools import list_ports

from glucopulse.drivers.numbering import Numbering, Row
from glucopulse.drivers.printing_board import no_samples
from glucopulse.drivers.printing_board.layout import (
    SLOWEST_HZ,
    Layout,
    arrival_rate,
    find_layout,
    too_slow,
)
from glucopulse.drivers.printing_board.lines import DigitCheck, LineReader
from glucopulse.drivers.serial_link import Arrival, SerialDriver
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.devices.driver import Block, DeviceInfo, DriverEvent, Found
from glucopulse.sdk.errors import LinkLostError
from glucopulse.sdk.values.channels import ChannelKind
from glucopulse.sdk.values.events import Status, StatusKind

_MAKERS = {
    0x2341: "an Arduino",
    0x2A03: "an Arduino",
    0x239A: "an Adafruit board",
    0x1B4F: "a SparkFun board",
    0x2886: "a Seeed board",
    0x303A: "an ESP32",
    0x2E8A: "a Raspberry Pi Pico",
    0x16C0: "a Teensy",
}
_PATIENCE_S = 8.0
_BOOT_NOISE_S = 3.0
_BOOT_PAUSE_S = 0.7
_QUIET_S = 0.5
_LISTEN_S = 1.0
_FEWEST_ROWS, _MOST_ROWS = 24, 5000
_FRESH_S = 3.0
_RECENT_BYTES = 256


class PrintingBoardDriver(SerialDriver):
    """Learns the board's lines on connecting, and gives those first samples to the first stream.

    A board cannot be told to start, so each later stream opens the port anew for fresh samples.
    """

    options = frozenset({"rate", "baud", "channels"})
    silence_limit_s = 3 * _PATIENCE_S

    def __init__(
        self, address: Address, clock: Clock, *, on_wait: Callable[[int], None] = lambda _: None
    ) -> None:
        super().__init__(address, clock, on_wait=on_wait)
        self.baud = address.integer("baud", self.baud, at_least=300, at_most=12_000_000)
        self._stated_hz = address.number("rate", 0, at_least=SLOWEST_HZ, at_most=20_000) or None
        given = address.options.get("channels")
        self._given_names = [name.strip() for name in given.split(",")] if given else []
        self._lines = LineReader()
        self._layout: Layout | None = None
        self._first_rows: list[Row] = []
        self._opened = self._listened = 0.0
        self._flow: _Flow | None = None

    @classmethod
    async def scan(cls, seconds: float, *, network: bool) -> list[Found]:
        """List USB serial ports without opening them, which would reset many boards."""
        return [
            Found(
                f"serial://{port.device}",
                f"{port.description}: {_MAKERS.get(port.vid, 'may be a board')}. Add ?rate=HZ if "
                "its lines carry no time; the reference meter is meter+serial://",
            )
            for port in sorted(list_ports.comports())
            if port.vid is not None
        ]

    async def identify(self) -> DeviceInfo:
        self._lines.restart()
        self._opened, self._first_rows = self.clock.elapsed(), []
        if self._layout is None:
            rows = await self._listen()
            self._layout = find_layout(self._lines.names, self._given_names, rows, self._stated_hz)
            self._first_rows, self._listened = rows, self.clock.elapsed()
        channels, rate_hz = self._layout.channels, self._layout.rate_hz
        return DeviceInfo("Serial board", None, None, channels, rate_hz, rate_is_exact=False)

    async def stream(self, resume_at: int | None) -> AsyncGenerator[DriverEvent, None]:
        assert self._layout is not None
        if resume_at is None:
            self._flow = None
        rows, self._first_rows = self._first_rows, []
        if self._flow is not None:
            self._flow.numbering.interrupt()
        else:
            if not rows or self.clock.elapsed() - self._listened > _FRESH_S:
                await self.disconnect()
                await self.connect()
                rows = await self._listen()
            self._flow = _Flow(self._layout, rows, self.clock, self._opened)
            rows = rows[self._flow.first_sound :]
            for note in self._layout.notes:
                yield Status(StatusKind.NOTICE, note)
        flow, final, last_row = self._flow, False, time.monotonic()
        while True:
            for event in flow.events(rows, final=final):
                yield event
            last_row = time.monotonic() if rows else last_row
            try:
                arrival = await self.receive(_QUIET_S)
                rows = self._rows_in(arrival) if arrival else []
                if not rows and time.monotonic() - last_row > _PATIENCE_S:
                    raise self._fell_silent()
            except LinkLostError:
                for event in flow.events([], final=True):
                    yield event
                raise
            final = arrival is None

    def _rows_in(self, arrival: Arrival) -> list[Row]:
        rows = self._lines.feed(*arrival)
        if self._lines.wants_key:  # As the SpO2 examples of Maxim and SparkFun do.
            self._lines.wants_key = False
            self.link.write(b"\n")
        return rows

    async def _listen(self) -> list[Row]:
        """The first second of samples from after the reset that opening the port may cause."""
        rows: list[Row] = []
        heard, began, may_reset, arrival = b"", time.monotonic(), True, None
        while len(rows) < _FEWEST_ROWS or (
            rows[-1].arrived - rows[0].arrived < _LISTEN_S and len(rows) < _MOST_ROWS
        ):
            waited_s = max(time.monotonic() - began, self.clock.elapsed() - self._opened)
            garbled = arrival and len(heard) == _RECENT_BYTES and no_samples.is_garbled(heard)
            if waited_s > (_BOOT_NOISE_S if garbled or len(rows) >= _FEWEST_ROWS else _PATIENCE_S):
                break
            try:
                arrival = await self.receive(_QUIET_S)
            except LinkLostError:
                if len(rows) < _FEWEST_ROWS:
                    raise
                break  # The stream gives these rows, and then meets the same error.
            if arrival is None:
                continue
            heard = (heard + arrival.data)[-_RECENT_BYTES:]
            for row in self._rows_in(arrival):
                if may_reset and rows and _follows_reset(row, rows):
                    rows, may_reset = [], False
                rows.append(row)
        if len(rows) < _FEWEST_ROWS / 2:
            if no_samples.is_garbled(heard):
                raise await no_samples.wrong_baud(self.link, self.baud, self.receive)
            raise no_samples.no_samples(self.link.name, heard, self._lines.last_message)
        if len(rows) < _FEWEST_ROWS and (rate_hz := arrival_rate(rows)) and rate_hz < SLOWEST_HZ:
            raise too_slow(rate_hz)
        return rows

    def _fell_silent(self) -> LinkLostError:
        said = self._lines.last_message[:80]
        return LinkLostError(
            "The board has stopped printing samples. Check its cable and its sensor's wiring."
            + (f" Its last message was {said!r}." if said else ""),
            reason="silent",
        )


def _follows_reset(row: Row, before: list[Row]) -> bool:
    """Whether the rows so far were left in a buffer from before the board started again."""
    paused = row.arrived - before[-1].arrived > _BOOT_PAUSE_S
    return paused and before[-1].arrived - before[0].arrived < _BOOT_PAUSE_S


class _Flow:
    """One stream, from rows to events."""

    def __init__(self, layout: Layout, first: list[Row], clock: Clock, opened: float) -> None:
        self.numbering = Numbering(layout.rate_hz, layout.ticks)
        self._layout, self._clock, self._opened = layout, clock, opened
        arranged = [layout.arrange(row) for row in first[:40]]
        self.first_sound = _first_sound(arranged, layout)
        pulses = [n for n, c in enumerate(layout.channels) if c.kind is not ChannelKind.ECG]
        pulses = [n for n in pulses if layout.channels[n].kind is ChannelKind.PPG] or pulses
        self._digits = DigitCheck(pulses, arranged[self.first_sound :])
        self._dated = False

    def events(self, rows: list[Row], *, final: bool) -> Iterator[DriverEvent]:
        rows = self._digits.sound([self._layout.arrange(row) for row in rows], final=final)
        if damaged := sum(row.damaged for row in rows[not self._dated :]):
            yield Status(StatusKind.REJECTED_DATA, "A line was cut or ran into the next.", damaged)
        for event in self.numbering.blocks(rows, final=final):
            if isinstance(event, Block) and not self._dated:
                self._dated = True
                yield self._start(event)
            yield event

    def _start(self, first: Block) -> Block:
        """An empty block that dates the first sample, which came before the stream began."""
        assert first.arrived is not None
        began = max(first.arrived - len(first.values) / self._layout.rate_hz, self._opened)
        time = self._clock.now() - timedelta(seconds=self._clock.elapsed() - began)
        return replace(first, values=first.values[:0], arrived=began, time=time)


def _first_sound(rows: list[Row], layout: Layout) -> int:
    """Where the ticks begin to run on. The port may have opened in mid-line, or on old lines."""
    if layout.ticks is None:
        return 0
    step = (rows[1].tick - rows[0].tick) / layout.ticks.per_sample
    restarts = (
        n for n in range(1, len(rows)) if rows[n].after_message and rows[n].tick < rows[n - 1].tick
    )
    return next(restarts, int(not 0 <= step <= 8 and not rows[0].after_message))
