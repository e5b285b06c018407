"""`emu://ips`: a pulse sensor on a pseudo-terminal, worn by the virtual person."""

import asyncio
import time
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from glucopulse.emulators.base import PersonEmulator
from glucopulse.emulators.ips import source
from glucopulse.emulators.ips.firmware import BareFirmware, Firmware, FramedFirmware, Request
from glucopulse.emulators.ips.terminal import Terminal
from glucopulse.emulators.playback import Lockstep, Playback
from glucopulse.emulators.signal_faults import PULSE_FAULTS
from glucopulse.emulators.waveform import Waveform
from glucopulse.protocols import hk
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.values.arrays import Floats

_CAPTURE_SUFFIXES = (".bin", ".raw", "")
_BOOT_NOISE_BYTES = 60
_SILENT_PAUSE_S = 0.01


class PulseSensorEmulator(PersonEmulator):
    """Plays any of the three models. `gain` is the level that the host last set."""

    options = frozenset({"model", "replay", "rate", "boot", "drop", "corrupt", "disconnect_every"})
    fault_kinds = frozenset({"drop-link", "unplug", "finger-off", "silent"}) | PULSE_FAULTS

    def __init__(self, address: Address, clock: Clock) -> None:
        super().__init__(address, clock)
        self.gain = source.DEFAULT_GAIN
        self._model_name = address.choice("model", hk.MODELS, hk.DEFAULT_MODEL)
        self._model = model = hk.MODELS[self._model_name]
        self._rate_hz = address.number("rate", hk.NOMINAL_RATE_HZ, at_least=1, at_most=10_000)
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
        self._playback = Playback(self, self._rate_hz, self._waveform_at)
        self._lockstep = Lockstep()
        self._terminal: Terminal | None = None
        self._streaming: asyncio.Task[None] | None = None
        self._deaf_until: float | None = None
        self._booted = not self._boot_s

    async def start(self, *, shared: bool) -> Address:
        self._terminal = Terminal(self._hear)
        self._terminal.plug_in()
        self._lockstep.enabled = not shared and self.clock.speed != 1
        address = Address("ips", str(self._terminal.path), {"model": self._model_name})
        # Another process can measure the rate only in real time.
        unmeasurable = shared and self.clock.speed != 1 and self._rate_hz != hk.NOMINAL_RATE_HZ
        return address.with_options(rate=self._rate_hz if unmeasurable else None)

    async def stop(self) -> None:
        if self._streaming is not None:
            self._streaming.cancel()
            await asyncio.wait([self._streaming])
        if self._terminal is not None:
            self._terminal.close()

    def driver_arguments(self) -> dict[str, Any]:
        return {"on_wait": self._lockstep.note_taken}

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
            self._rate_hz = recording.rate_hz
        self.replay_length = len(samples)
        return samples

    def _waveform_at(self, start_s: float) -> Waveform:
        if self._replayed is not None:
            return Waveform.replaying(self._replayed)
        return source.pulse_waveform(self.person, self._rate_hz, start_s)

    def _hear(self, data: bytes) -> None:
        if self._booted:
            for request in self._firmware.hear(data):
                self._obey(request)
            return
        # A pseudo-terminal does not tell when it is opened, so the boot runs from the first byte.
        self._deaf_until = self._deaf_until or time.monotonic() + self._boot_s
        if time.monotonic() >= self._deaf_until:
            self._booted = True
            self._send(self.random.bytes(_BOOT_NOISE_BYTES))

    def _obey(self, request: Request) -> None:
        running = self._streaming is not None and not self._streaming.done()
        if request.command == hk.Command.START and not running:
            self._lockstep.restart()
            self._playback.start()
            self._streaming = asyncio.create_task(self._stream())
        elif request.command == hk.Command.STOP and self._streaming is not None:
            self._streaming.cancel()
            self._streaming = None
        elif request.command == hk.Command.AMPLITUDE and request.level in self._model.gain_levels:
            self.gain = request.level
        self._send(request.reply)

    def _send(self, data: bytes) -> None:
        assert self._terminal is not None
        self._lockstep.note_sent(len(data))
        self._terminal.send(data)

    async def _stream(self) -> None:
        terminal, playback = self._terminal, self._playback
        assert terminal is not None
        while True:
            await terminal.wait_until_sent()
            await self._lockstep.wait()
            for_good = self.faults.fires("unplug", playback.second)
            if for_good or playback.link_drops():
                break
            rows = await playback.next_rows()
            if playback.suffers("silent"):
                await asyncio.sleep(_SILENT_PAUSE_S)
            else:
                self._send(self._encode(rows[:, 0]))
        frame = self._firmware.encode(0)
        self._send(frame[: len(frame) // 2])
        await terminal.wait_until_read()
        self.gain = source.DEFAULT_GAIN
        if for_good:
            terminal.unplug()
        else:
            terminal.plug_in()

    def _encode(self, values: Floats) -> bytes:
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
