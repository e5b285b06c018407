"""What both BIOPAC emulators measure: the person's ECG and pulse, or a file's channels."""

import numpy as np

from glucopulse.emulators.base import PersonEmulator
from glucopulse.emulators.playback import Playback
from glucopulse.emulators.sensors import SENSORS
from glucopulse.emulators.signal_faults import ECG_FAULTS, PULSE_FAULTS
from glucopulse.emulators.waveform import Waveform
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.channels import ChannelKind

_SENSOR = SENSORS["ecg-ppg"]


class UnitEmulator(PersonEmulator):
    """A BIOPAC unit with amplifiers on its first analog inputs, one for each of `channels`."""

    options = frozenset({"replay", "rate", "channels", "disconnect_every"})
    fault_kinds = (
        frozenset({"drop-link", "finger-off", "silent", "busy"}) | PULSE_FAULTS | ECG_FAULTS
    )

    def __init__(self, address: Address, clock: Clock) -> None:
        super().__init__(address, clock)
        self._replayed = replayed = self.replayed_recording()
        self.channels = (replayed or _SENSOR).channels
        self.rate_hz = address.number("rate", _SENSOR.rate_hz, at_least=1, at_most=200_000)
        if replayed is not None:
            self.rate_hz = replayed.rate_hz
            if not len(replayed.values):
                raise InputError(f"{address.options['replay']} holds no samples to replay.")
        self._playback = Playback(self, self.rate_hz, self._waveform_at, self.channels)

    async def _next_rows(self) -> Floats:
        if await self._playback.stall():
            return np.empty((0, len(self.channels)))
        rows = await self._playback.next_rows()
        if self._playback.suffers("finger-off"):
            return np.where([c.kind is ChannelKind.PPG for c in self.channels], 0.0, rows)
        return rows

    def _waveform_at(self, start_s: float) -> Waveform:
        if self._replayed is not None:
            return Waveform.replaying(self._replayed.values)
        return Waveform(lambda seconds: _SENSOR.signal(self.person, seconds), self.rate_hz, start_s)
