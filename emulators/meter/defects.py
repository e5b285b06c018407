"""Meters that each break one rule on purpose, to show that the conformance checks can fail."""

from collections.abc import Callable
from dataclasses import replace

from glucopulse.emulators.meter.firmware import Board, PythonFirmware
from glucopulse.protocols.meter import (
    Command,
    Description,
    Frame,
    Packet,
    Poll,
    Reply,
    Resend,
    Result,
    SetClock,
    SetGain,
    Show,
    Start,
    State,
    Stop,
    Warn,
    decode_packet,
    encode_packet,
    seal,
)
from glucopulse.protocols.meter.framing import CRC_BYTES

# These flaws are in the link, which the emulators build.
NO_PAIRING = "no-pairing"
NO_WRITE = "no-write"
NO_RECOVERY = "no-recovery"
RARELY_SPEAKS = "rarely-speaks"


class _Altered(PythonFirmware):
    """Changes or withholds packets on their way out. `command` is the last one carried out."""

    command: Command | None = None

    def execute(self, command: Command) -> None:
        self.command = command
        super().execute(command)

    def packets(self, size: int) -> list[bytes]:
        altered = [self.alter(decode_packet(packet)) for packet in super().packets(size)]
        self.command = None
        return [encode_packet(packet) for packet in altered if packet]

    def alter(self, packet: Packet | None) -> Packet | None:
        raise NotImplementedError


class _LosesFrames(_Altered):
    frames_sent = 0

    def alter(self, packet: Packet | None) -> Packet | None:
        if not isinstance(packet, Frame) or isinstance(self.command, Resend):
            return packet
        self.frames_sent += 1
        return None if self.frames_sent % 20 == 10 else packet


class _PadsFrames(_Altered):
    def alter(self, packet: Packet | None) -> Packet | None:
        if isinstance(packet, Frame) and len(packet.values) > 12:
            return replace(packet, values=packet.values + b"\0")
        return packet


class _NoResend(_Altered):
    def alter(self, packet: Packet | None) -> Packet | None:
        return None if isinstance(packet, Frame) and isinstance(self.command, Resend) else packet


class _ResendsOtherValues(_Altered):
    def alter(self, packet: Packet | None) -> Packet | None:
        if isinstance(packet, Frame) and isinstance(self.command, Resend):
            return replace(packet, values=packet.values[::-1])
        return packet


class _NoDisplayReply(_Altered):
    def alter(self, packet: Packet | None) -> Packet | None:
        return None if isinstance(self.command, Show) and self.command.valid_for_s else packet


class _RefusesWarnings(PythonFirmware):
    def allows(self, command: Command) -> bool:
        return not isinstance(command, Warn) and super().allows(command)


class _NoState(_Altered):
    def alter(self, packet: Packet | None) -> Packet | None:
        return None if isinstance(packet, State) else packet


class _AcceptsUnknown(_Altered):
    excused = Result.UNKNOWN_COMMAND

    def alter(self, packet: Packet | None) -> Packet | None:
        if isinstance(packet, Reply) and packet.result == self.excused:
            return replace(packet, result=Result.OK)
        return packet


class _AcceptsAnyLength(_AcceptsUnknown):
    excused = Result.BAD_LENGTH


class _AcceptsAnyGain(PythonFirmware):
    def allows(self, command: Command) -> bool:
        if isinstance(command, SetGain):
            return command.channel < len(self.description.channels)
        return super().allows(command)


class _IgnoresCrc(PythonFirmware):
    def receive(self, packet: bytes) -> None:
        super().receive(seal(packet[:-CRC_BYTES]))


class _SwapsCrc(PythonFirmware):
    def packets(self, size: int) -> list[bytes]:
        return [
            packet[:-CRC_BYTES] + packet[-CRC_BYTES:][::-1]
            if isinstance(decode_packet(packet), Frame)
            else packet
            for packet in super().packets(size)
        ]


class _IgnoresMtu(PythonFirmware):
    def frames(self, start: int, stop: int, size: int) -> list[Frame]:
        return super().frames(start, stop, 244)


class _RestartsOnRepeat(PythonFirmware):
    def execute(self, command: Command) -> None:
        if isinstance(command, Start):
            super().execute(Stop())
        super().execute(command)


class _NeverStops(PythonFirmware):
    def execute(self, command: Command) -> None:
        if not isinstance(command, Stop):
            super().execute(command)


class _NoClock(PythonFirmware):
    def execute(self, command: Command) -> None:
        if not isinstance(command, SetClock):
            super().execute(command)


class _ForgetsStream(_Altered):
    def alter(self, packet: Packet | None) -> Packet | None:
        if isinstance(packet, Reply) and isinstance(self.command, Poll):
            return replace(packet, payload=replace(packet.progress(), stream=0).to_bytes())
        return packet


class _StopsOnDisconnect(PythonFirmware):
    def link_changed(self) -> None:
        super().link_changed()
        self.execute(Stop())


def _claiming(claim: Callable[[Description], Description]) -> type[PythonFirmware]:
    class Misdescribed(PythonFirmware):
        def __init__(self, description: Description, board: Board, first_index: int) -> None:
            super().__init__(description, board, first_index)
            self.described = claim(description).to_bytes()

    return Misdescribed


DEFECTS: dict[str, type[PythonFirmware]] = {
    "no-serial": _claiming(lambda meter: replace(meter, serial="")),
    "two-serials": _claiming(lambda meter: replace(meter, serial=f"{meter.serial}-B")),
    "wrong-rate": _claiming(
        lambda meter: replace(meter, rate_samples=round(1.05 * meter.rate_hz), rate_seconds=1)
    ),
    "small-buffer": _claiming(lambda meter: replace(meter, buffer_samples=round(meter.rate_hz))),
    "ignores-crc": _IgnoresCrc,
    "swaps-crc": _SwapsCrc,
    "accepts-unknown": _AcceptsUnknown,
    "accepts-any-length": _AcceptsAnyLength,
    "accepts-any-gain": _AcceptsAnyGain,
    "restarts-on-repeat": _RestartsOnRepeat,
    "loses-frames": _LosesFrames,
    "pads-frames": _PadsFrames,
    "ignores-mtu": _IgnoresMtu,
    "no-resend": _NoResend,
    "resends-other-values": _ResendsOtherValues,
    "never-stops": _NeverStops,
    "stops-on-disconnect": _StopsOnDisconnect,
    "no-state": _NoState,
    "no-display-reply": _NoDisplayReply,
    "refuses-warnings": _RefusesWarnings,
    "no-clock": _NoClock,
    "forgets-stream": _ForgetsStream,
}
