"""`emu://lsl`: a device's LSL app, as a real outlet that answers searches on loopback only."""

import asyncio
import uuid
from typing import Any

from glucopulse.emulators.base import PersonEmulator
from glucopulse.emulators.playback import Lockstep, Playback
from glucopulse.emulators.sensors import SENSORS, Sensor
from glucopulse.emulators.signal_faults import ECG_FAULTS, LIGHT_FAULTS, PULSE_FAULTS
from glucopulse.emulators.waveform import Waveform
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.devices.lsl_scope import confine_lsl
from glucopulse.sdk.support.extras import import_extra
from glucopulse.sdk.values.arrays import Floats

_POLL_S = 0.01
_IN_FLIGHT_S = 0.2


class LslEmulator(PersonEmulator):
    """Sends while an inlet listens. Its name is new each time, so that runs do not meet."""

    options = frozenset({"sensor", "rate", "replay", "drop", "jitter", "disconnect_every"})
    fault_kinds = frozenset({"drop-link", "silent", "irregular", "strings"}).union(
        PULSE_FAULTS, LIGHT_FAULTS, ECG_FAULTS
    )

    def __init__(self, address: Address, clock: Clock) -> None:
        super().__init__(address, clock)
        self._replayed = self.replayed_recording()
        worn = SENSORS[address.choice("sensor", SENSORS, "meter")]
        rate_hz = address.number("rate", worn.rate_hz, at_least=1, at_most=10_000)
        like = self._replayed or Sensor(worn.channels, rate_hz)
        self._sensor = Sensor(like.channels, like.rate_hz)
        self._drop = address.number("drop", 0, at_most=0.5)
        self._jitter_s = address.number("jitter", 0, at_most=0.2)
        self._name = f"glucopulse-{uuid.uuid4().hex[:8]}"
        self._source = f"emulated-{self.seed}"
        self._playback = Playback(self, like.rate_hz, self._waveform_at, like.channels)
        self._lockstep = Lockstep()
        self._outlet: Any = None
        self._task: asyncio.Task[None] | None = None

    async def start(self, *, shared: bool) -> Address:
        confine_lsl()
        self._lsl = import_extra("pylsl", "lsl")
        self._origin = self._lsl.local_clock() - self.clock.elapsed()
        self._lockstep.enabled = not shared and self.clock.speed != 1
        self._publish()
        if not self._lockstep.enabled:
            self._task = asyncio.create_task(self._serve())
        return Address("lsl", self._name, {"source": self._source, "scope": "machine"})

    async def stop(self) -> None:
        if self._task is not None:
            self._task.cancel()
            await asyncio.wait([self._task])
        self._outlet = None

    def driver_arguments(self) -> dict[str, Any]:
        return {"on_wait": self._note_taken}

    def _note_taken(self, count: int) -> None:
        # An outlet is slow to notice that an inlet has gone, so it cannot tell a new one.
        if count == 0 and self._lockstep.enabled:
            if self._task is not None:
                self._task.cancel()
            self._lockstep.restart()
            self._task = asyncio.create_task(self._stream())
        self._lockstep.note_taken(count)

    def _waveform_at(self, start_s: float) -> Waveform:
        if self._replayed is not None:
            return Waveform.replaying(self._replayed.values)
        sensor = self._sensor
        return Waveform(
            lambda seconds: sensor.signal(self.person, seconds), sensor.rate_hz, start_s
        )

    def _publish(self) -> None:
        channels = self._sensor.channels
        stream = self._lsl.StreamInfo(
            self._name,
            "Physio",
            len(channels),
            0 if self.faults.active("irregular", 0) else self._sensor.rate_hz,
            "string" if self.faults.active("strings", 0) else "double64",
            self._source,
        )
        described = stream.desc().append_child("channels")
        for channel in channels:
            entry = described.append_child("channel").append_child_value("label", channel.name)
            entry.append_child_value("type", channel.kind.upper())
            entry.append_child_value("unit", channel.unit)
        self._outlet = self._lsl.StreamOutlet(stream)

    async def _serve(self) -> None:
        while True:
            await asyncio.sleep(_POLL_S)
            if self._outlet.have_consumers():
                await self._stream()

    async def _stream(self) -> None:
        playback = self._playback
        playback.start()
        while self._lockstep.enabled or self._outlet.have_consumers():
            await self._lockstep.wait()
            if playback.link_drops():
                await asyncio.sleep(0 if self._lockstep.enabled else _IN_FLIGHT_S)
                self._outlet = None
                self._publish()
                return
            rows = await playback.next_rows()
            silent = playback.suffers("silent")
            if not silent:
                self._push(rows)
            # An outlet never pushes back: it overwrites what a slow reader has not fetched.
            if silent or not (self._lockstep.enabled or self.clock.speed):
                await asyncio.sleep(_POLL_S)

    def _push(self, rows: Floats) -> None:
        kept = self.random.random(len(rows)) >= self._drop
        late_s = self.random.random() * self._jitter_s
        stamps = self._origin + late_s + self._playback.latest_times(len(rows))
        if kept.any():
            self._outlet.push_chunk(rows[kept].tolist(), stamps[kept].tolist())
            self._lockstep.note_sent(int(kept.sum()))
