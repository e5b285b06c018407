"""`emu://ips`: a pulse sensor on a pseudo-terminal, worn by the virtual person."""

import time
import zlib
from pathlib import Path

import numpy as np

from glucopulse.emulators.ips import source
from glucopulse.emulators.ips.firmware import BareFirmware, Firmware, FramedFirmware, Request
from glucopulse.emulators.serial_port import SerialEmulator
from glucopulse.emulators.waveform import Waveform
from glucopulse.protocols import hk
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.values.arrays import Floats

_CAPTURE_SUFFIXES = (".bin", ".raw", "")
_BOOT_NOISE_BYTES = 60


class PulseSensorEmulator(SerialEmulator):
    """Plays any of the three models. `gain` is the level that the host last set."""

    scheme = "ips"
    options = frozenset({"model", "replay", "rate", "boot", "drop", "corrupt", "disconnect_every"})
    fault_kinds = SerialEmulator.fault_kinds | {"finger-off"}

    def __init__(self, address: Address, clock: Clock) -> None:
        super().__init__(address, clock)
        self.gain = source.DEFAULT_GAIN
        self._model_name = address.choice("model", hk.MODELS, hk.DEFAULT_MODEL)
        self._model = model = hk.MODELS[self._model_name]
        self.rate_hz = address.number("rate", hk.NOMINAL_RATE_HZ, at_least=1, at_most=10_000)
        self._boot_s = address.number("boot", 0, at_most=60)
        self._drop = address.number("drop", 0, at_most=0.5)
        self._corrupt = address.number("corrupt", 0, at_most=0.5)
        if self._corrupt and model.device is None:
            raise InputError(f"The {model.name} has no frames to corrupt. Use model=hkg-07c.")
        number = zlib.crc32(f"{model.name} {self.seed}".encode()).to_bytes(4, "big")
        self._firmware: Firmware = (
            BareFirmware(number) if model.device is None else FramedFirmware(number, model.device)
        )
        self._replayed = self._load_replay()
        self._deaf_until: float | None = None
        self._booted = not self._boot_s

    async def start(self, *, shared: bool) -> Address:
        address = (await super().start(shared=shared)).with_options(model=self._model_name)
        # Another process can measure the rate only in real time.
        unmeasurable = shared and self.clock.speed != 1 and self.rate_hz != hk.NOMINAL_RATE_HZ
        return address.with_options(rate=self.rate_hz if unmeasurable else None)

    def _load_replay(self) -> Floats | None:
        if "replay" not in self.address.options:
            return None
        path = Path(self.address.options["replay"])
        if path.suffix.lower() in _CAPTURE_SUFFIXES:
            samples = source.captured_samples(path, self._model)
        else:
            recording = self.replayed_recording()
            assert recording is not None
            samples = source.recorded_samples(recording, self._model)
            self.rate_hz = recording.rate_hz
        self.replay_length = len(samples)
        return samples

    def waveform(self, start_s: float) -> Waveform:
        if self._replayed is not None:
            return Waveform.replaying(self._replayed)
        return source.pulse_waveform(self.person, self.rate_hz, start_s)

    def hear(self, data: bytes) -> None:
        if self._booted:
            for request in self._firmware.hear(data):
                self._obey(request)
            return
        # A pseudo-terminal does not tell when it is opened, so the boot runs from the first byte.
        self._deaf_until = self._deaf_until or time.monotonic() + self._boot_s
        if time.monotonic() >= self._deaf_until:
            self._booted = True
            self.send(self.random.bytes(_BOOT_NOISE_BYTES))

    def _obey(self, request: Request) -> None:
        if request.command == hk.Command.START:
            self.start_stream()
        elif request.command == hk.Command.STOP:
            self.stop_stream()
        elif request.command == hk.Command.AMPLITUDE and request.level in self._model.gain_levels:
            self.gain = request.level
        self.send(request.reply)

    def unplugging(self) -> None:
        frame = self._firmware.encode(0)
        self.send(frame[: len(frame) // 2])
        self.gain = source.DEFAULT_GAIN

    def encode(self, rows: Floats) -> bytes:
        values = rows[:, 0]
        if self._playback.suffers("finger-off"):
            values = np.zeros_like(values)
        elif self._replayed is None:
            values = source.amplify(values, self.gain, self._model)
        values = np.clip(values, 0, self._model.largest_sample)
        kept = values[self.random.random(len(values)) >= self._drop]
        packets = [self._firmware.encode(sample) for sample in kept.astype(int).tolist()]
        for hit in np.flatnonzero(self.random.random(len(packets)) < self._corrupt):
            damaged = bytearray(packets[hit])
            damaged[self.random.integers(2, len(damaged))] ^= 1 << int(self.random.integers(8))
            packets[hit] = bytes(damaged)
        return b"".join(packets)
