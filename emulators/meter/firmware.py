"""The meter's side of the protocol. The C library does the same, byte for byte."""

from dataclasses import replace
from typing import Protocol

from glucopulse.protocols.meter import (
    Command,
    Describe,
    Description,
    DisplayStatus,
    DisplayWarning,
    Frame,
    Label,
    Poll,
    Progress,
    Reply,
    Resend,
    Result,
    SetClock,
    SetGain,
    SetLed,
    Show,
    Start,
    State,
    Stop,
    Warn,
    decode_command,
    encode_packet,
    index_distance,
    wrap_index,
)
from glucopulse.protocols.meter.commands import DISPLAY_UNITS, LABEL_BYTES, NO_NUMBER, WARN
from glucopulse.protocols.meter.packets import FRAME_OVERHEAD, PAGE_OVERHEAD, UNKNOWN_BATTERY
from glucopulse.sdk.errors import ProtocolError

_REFUSALS = {"unknown-command": Result.UNKNOWN_COMMAND, "bad-length": Result.BAD_LENGTH}


class Board(Protocol):
    """The hardware that firmware drives."""

    def set_sampling(self, on: bool) -> None:
        """Start or stop measuring."""

    def apply(self, setting: SetLed | SetGain | SetClock) -> None:
        """Take a setting."""

    def show(self, message: Show | Warn | None, label: bytes) -> None:
        """Fill the screen, or blank it."""


class Firmware(Protocol):
    """What the emulator calls. `gp_meter.h` describes each of these."""

    def receive(self, packet: bytes) -> None: ...
    def packets(self, size: int) -> list[bytes]: ...
    def add_samples(self, data: bytes) -> None: ...
    def skip_samples(self, count: int) -> None: ...
    def set_sensors(self, finger_on: bool, battery: int) -> None: ...
    def press_button(self) -> None: ...
    def clock_lost(self) -> None: ...
    def link_changed(self) -> None: ...
    def announce(self) -> None: ...
    def tick(self, elapsed_ms: int) -> None: ...
    def close(self) -> None: ...


class PythonFirmware:
    """Positions count bytes since index 0 and never wrap."""

    def __init__(self, description: Description, board: Board, first_index: int) -> None:
        self.description = description
        self.board = board
        self.state = State(False, True, False, UNKNOWN_BATTERY, 0)
        self.stream = 0
        self.first_index = first_index
        self.described = description.to_bytes()
        self._size = description.sample_bytes
        self._buffer = bytearray()
        self._head = self._live = first_index * self._size
        self._resend = self._resend_end = 0
        self._announced: State | None = self.state
        self._unanswered: tuple[Command | None, int, Result] | None = None
        self._label = bytearray(LABEL_BYTES)
        self._remaining_ms = 0

    def receive(self, packet: bytes) -> None:
        unknown = packet[:1] == bytes([WARN]) and not self.description.shows_warnings
        try:
            command, token = decode_command(packet)
        except ProtocolError as error:
            if error.reason in _REFUSALS:
                result = Result.UNKNOWN_COMMAND if unknown else _REFUSALS[error.reason]
                self._unanswered = (None, packet[1], result)
            return
        if unknown:
            self._unanswered = (None, token, Result.UNKNOWN_COMMAND)
        elif self.allows(command):
            self.execute(command)
            self._unanswered = (command, token, Result.OK)
        else:
            self._unanswered = (None, token, Result.BAD_VALUE)

    def allows(self, command: Command) -> bool:
        """Whether a command's values are in range."""
        meter = self.description
        match command:
            case Describe(offset):
                return offset <= len(self.described)
            case Start(stream):
                return stream != 0
            case SetLed(channel, current):
                largest = meter.largest_led_current
                return channel < len(meter.channels) and largest > 0 and current <= largest
            case SetGain(channel, level):
                return channel < len(meter.channels) and level < meter.gain_levels
            case Label(offset, text):
                return offset + len(text) <= LABEL_BYTES
            case Show(status) | Warn(status):
                results = (command.value != NO_NUMBER) + (command.label_length > 0)
                fits = command.unit < len(DISPLAY_UNITS) and command.label_length <= LABEL_BYTES
                if isinstance(command, Warn):
                    return fits and results <= 1 and command.warning in list(DisplayWarning)
                return fits and (results == 1 or (results == 0 and status != DisplayStatus.OK))
        return True

    def execute(self, command: Command) -> None:
        """Carry out a command that is allowed."""
        match command:
            case Start(stream) if not (self.state.streaming and stream == self.stream):
                self._set_streaming(False)
                self._buffer.clear()
                self.stream, self.first_index = stream, self._index(self._head)
                self._set_streaming(True)
            case Stop():
                self._set_streaming(False)
            case Resend(first, count):
                start = self._head + index_distance(self._index(self._head), first) * self._size
                sent = self._live_position() // self._size * self._size
                self._resend, self._resend_end = start, min(start + count * self._size, sent)
            case SetLed() | SetGain():
                self.board.apply(command)
            case SetClock():
                self.board.apply(command)
                self.state = replace(self.state, clock_set=True)
            case Label(offset, text):
                self._label[offset : offset + len(text)] = text
            case Show() | Warn():
                self._remaining_ms = 1000 * command.valid_for_s
                label = bytes(self._label[: command.label_length])
                self.board.show(*((command, label) if command.valid_for_s else (None, b"")))

    def packets(self, size: int) -> list[bytes]:
        ready: list[Reply | State | Frame] = []
        if self._unanswered:
            command, token, result = self._unanswered
            ready.append(Reply(token, result, self._payload(command, size)))
            self._unanswered = None
        if self.state != self._announced:
            ready.append(self.state)
            self._announced = self.state
        ready += self.frames(max(self._resend, self._oldest), self._resend_end, size)
        ready += self.frames(self._live_position(), self._head, size)
        self._cancel_sending()
        return [encode_packet(packet) for packet in ready]

    def frames(self, start: int, stop: int, size: int) -> list[Frame]:
        """The buffer between two positions, in frames that fit `size`."""
        width, oldest = self.description.value_bytes, self._oldest
        step = (size - FRAME_OVERHEAD) // width * width
        return [
            Frame(
                self._index(at),
                at % self._size // width,
                bytes(self._buffer[at - oldest : min(at + step, stop) - oldest]),
            )
            for at in range(start, stop, step)
        ]

    def add_samples(self, data: bytes) -> None:
        if self.state.streaming:
            self._buffer += data
            self._head += len(data)
            del self._buffer[: -self.description.buffer_samples * self._size]

    def skip_samples(self, count: int) -> None:
        if self.state.streaming and count:
            self._buffer.clear()
            self._head += count * self._size
            self._cancel_sending()

    def set_sensors(self, finger_on: bool, battery: int) -> None:
        self.state = replace(self.state, finger_on=finger_on, battery=battery)

    def press_button(self) -> None:
        self.state = replace(self.state, presses=(self.state.presses + 1) % 256)

    def clock_lost(self) -> None:
        self.state = replace(self.state, clock_set=False)

    def link_changed(self) -> None:
        self._unanswered = None
        self._cancel_sending()

    def announce(self) -> None:
        self._announced = None

    def tick(self, elapsed_ms: int) -> None:
        if 0 < self._remaining_ms <= elapsed_ms:
            self.board.show(None, b"")
        self._remaining_ms = max(self._remaining_ms - elapsed_ms, 0)

    def close(self) -> None:
        pass

    @property
    def _oldest(self) -> int:
        return self._head - len(self._buffer)

    def _live_position(self) -> int:
        return max(self._live, self._oldest)

    def _index(self, position: int) -> int:
        return wrap_index(position // self._size)

    def _cancel_sending(self) -> None:
        self._live = self._head
        self._resend = self._resend_end = 0

    def _set_streaming(self, on: bool) -> None:
        self._cancel_sending()
        if on != self.state.streaming:
            self.state = replace(self.state, streaming=on)
            self.board.set_sampling(on)

    def _payload(self, command: Command | None, size: int) -> bytes:
        match command:
            case Describe(offset):
                page = self.described[offset : offset + size - PAGE_OVERHEAD]
                return len(self.described).to_bytes(2, "little") + page
            case Start():
                return self.first_index.to_bytes(4, "little")
            case Resend():
                return self._index(self._oldest).to_bytes(4, "little")
            case Poll():
                oldest, sent = self._index(self._oldest), self._index(self._live_position())
                return Progress(self.state, self.stream, oldest, sent).to_bytes()
        return b""
