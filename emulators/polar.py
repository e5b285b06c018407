"""A Polar Verity Sense or H10, worn by the virtual person."""

import asyncio
import math
from collections.abc import Iterator

import numpy as np
from bumble.gatt import Service

from glucopulse.emulators.ble import BleEmulator, Peripheral, characteristic, device_information
from glucopulse.emulators.signal_faults import PULSE_FAULTS, FaultyStream
from glucopulse.emulators.waveform import Waveform
from glucopulse.protocols import polar
from glucopulse.protocols.polar import Command, Kind, Result, Setting
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.channels import Channel, ChannelKind

_MODELS = {
    "verity-sense": (Kind.PPG, {Setting.RATE: 55, Setting.RESOLUTION: 22, Setting.CHANNELS: 4}),
    "h10": (Kind.ECG, {Setting.RATE: 130, Setting.RESOLUTION: 14}),
}
_FRAME_ROWS = {Kind.PPG: 42, Kind.ECG: 73}
_FRAME_BYTES = 229
_POWER_ON_NS = 599_616_000 * 10**9  # 2019, counted from 2000.
_GREEN_NM = 530
_PHOTODIODE_COUNTS = np.array([300_000, 280_000, 320_000])
_AMBIENT_COUNTS = 1200


class PolarEmulator(BleEmulator):
    """After a lost link its signal goes on from where it would have been."""

    scheme = "polar"
    options = BleEmulator.options | {"model", "announced_rate", "replay", "rate"}
    fault_kinds = PULSE_FAULTS | {"drop-link", "in-charger", "clock-reset", "taken-off"}
    _sending: asyncio.Task[None] | None = None

    def create_peripheral(self) -> Peripheral:
        """Build the sensor."""
        model = self.address.choice("model", _MODELS, "verity-sense")
        self._kind, settings = _MODELS[model]
        self._replayed = self.replayed_recording()
        self._rate_hz = self._replayed.rate_hz if self._replayed else settings[Setting.RATE]
        announced = self.address.integer("announced_rate", round(self._rate_hz), at_most=0xFFFF)
        self._settings = polar.encode_settings(settings | {Setting.RATE: announced})
        self._check_replay()
        self._clock_ns, self._second, self._cut_off = _POWER_ON_NS, 0.0, False
        self._data = characteristic(polar.DATA_UUID, properties="NOTIFY", protected=False)
        self._control = characteristic(
            polar.CONTROL_UUID,
            read=lambda: bytes([polar.FEATURES, 1 << self._kind]),
            write=self._on_command,
            properties="INDICATE",
            protected=False,
        )
        name, serial = model.replace("-", " ").title(), f"E{self.seed:07X}"
        services = [
            Service(polar.ADVERTISED_UUID, []),
            Service(polar.SERVICE_UUID, [self._control, self._data]),
            device_information(name, serial, lambda: "emulated"),
        ]
        peripheral = Peripheral(f"Polar {name.split()[-1]} {serial}", services, self.address)
        peripheral.on_connection = self._on_connection
        return peripheral

    def _check_replay(self) -> None:
        channels = polar.CHANNEL_COUNTS[self._kind]
        values = self._replayed.values if self._replayed else np.zeros((1, channels))
        if values.shape[1] != channels or (values % 1).any() or np.abs(values).max() >= 2**23:
            raise InputError(
                f"This Polar sensor sends {channels} channel(s) of whole 24-bit numbers, so it "
                "cannot replay this file unchanged. Use emu://biopac, which sends any values."
            )

    def _on_connection(self, connected: bool) -> None:
        self._cut_off |= self._halt()

    def _halt(self) -> bool:
        return bool(self._sending and self._sending.cancel())

    def _on_command(self, command: bytes) -> None:
        result, parameters = Result.OK, b""
        if command[1:2] != bytes([self._kind]):
            result = Result.NOT_SUPPORTED
        elif command[0] == Command.GET_SETTINGS:
            parameters = self._settings
        elif command[0] == Command.STOP:
            result = Result.OK if self._halt() else Result.ALREADY_IN_STATE
        elif command != bytes([Command.START, self._kind]) + self._settings:
            result = Result.INVALID_PARAMETER
        elif self.faults.active("in-charger", self._second):
            result = Result.IN_CHARGER
        elif self.peripheral.packet_size < _FRAME_BYTES:
            result = Result.INVALID_MTU
        elif self._sending and not self._sending.done():
            result = Result.ALREADY_IN_STATE
        else:
            self._sending = self.spawn(self._send())
        reply = bytes([polar.REPLY, *command[:2], result, 0]) + parameters
        self.spawn(self.peripheral.indicate(self._control, reply))

    async def _send(self) -> None:
        rate_hz, now = self._rate_hz, self.clock.elapsed()
        if not self._cut_off:
            self._began, self._sent, self._stream = now, 0, self._new_stream(now)
        # Starting takes a moment, so even the quickest restart loses samples.
        self._sent = max(self._sent + self._cut_off, math.floor((now - self._began) * rate_hz))
        self._cut_off = False
        while True:
            await asyncio.sleep(0.002)  # At speed 0, this lets the reader keep up.
            first, stop = self._sent, self._sent + _FRAME_ROWS[self._kind]
            await self.clock.sleep_until(self._began + stop / rate_hz)
            rows = self._stream.rows(first, stop, self._second).round().astype(np.int64)
            self._sent, self._second = stop, self._second + len(rows) / rate_hz
            for count, layout, body in _bodies(rows.tolist(), self._kind):
                first += count
                time_ns = self._clock_ns + round((self._began + first / rate_hz) * 1e9)
                frame = polar.FRAME_HEADER.pack(self._kind, time_ns, layout) + body
                self.peripheral.notify(self._data, frame)
            if self.faults.fires("clock-reset", self._second):
                self._clock_ns -= 3600 * 10**9
            if self.faults.fires("drop-link", self._second):
                self.peripheral.drop_link()
            if self.faults.fires("taken-off", self._second):
                notice = bytes([polar.STOPPED_BY_SENSOR, self._kind])
                await self.peripheral.indicate(self._control, notice)
                await asyncio.Event().wait()

    def _new_stream(self, start_s: float) -> FaultyStream:
        waveform = Waveform(self._signal, self._rate_hz, start_s)
        if self._replayed:
            waveform = Waveform.replaying(self._replayed.values)
        kinds = [ChannelKind.PPG] * 3 + [ChannelKind.OTHER] if self._kind else [ChannelKind.ECG]
        channels = tuple(Channel(f"{kind}{n}", kind) for n, kind in enumerate(kinds))
        return FaultyStream(waveform, channels, self._rate_hz, self.faults, self.person)

    def _signal(self, seconds: Floats) -> Floats:
        if self._kind is Kind.ECG:
            return 1000 * self.person.ecg(seconds)[:, None]
        light = _PHOTODIODE_COUNTS * self.person.ppg(seconds, [_GREEN_NM])
        return np.column_stack([light, np.zeros(len(seconds))]) + _AMBIENT_COUNTS


def _bodies(rows: list[list[int]], kind: Kind) -> Iterator[tuple[int, int, bytes]]:
    """Frames that fit a notification: how many rows each has, its layout and its bytes."""
    layout, body = 0, _packed(rows, polar.SAMPLE_BITS)
    if kind is Kind.PPG:
        deltas = np.diff(rows, axis=0)
        bits = int(np.abs(deltas).max(initial=0)).bit_length() + 1
        layout = polar.COMPRESSED
        body = _packed(rows[:1], polar.SAMPLE_BITS) + bytes([bits, len(deltas)])
        body += _packed(deltas.tolist(), bits)
    if polar.FRAME_HEADER.size + len(body) <= _FRAME_BYTES:
        yield len(rows), layout, body
    else:
        for half in (rows[: len(rows) // 2], rows[len(rows) // 2 :]):
            yield from _bodies(half, kind)


def _packed(rows: list[list[int]], bits: int) -> bytes:
    numbers = [number % 2**bits for row in rows for number in row]
    whole = sum(number << bits * place for place, number in enumerate(numbers))
    return whole.to_bytes(-(-bits * len(numbers) // 8), "little")
