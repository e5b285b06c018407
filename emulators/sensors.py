"""The kinds of sensor that the virtual person can wear."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from glucopulse.emulators.person import VirtualPerson
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.channels import Channel, ChannelKind
from glucopulse.sdk.values.recording import Recording

METER_BITS = 18
_METER_COUNTS = 0.4 * 2**METER_BITS
_INFRARED_NM = 940
_PULSE_VOLTS = 40.0


@dataclass(frozen=True)
class Sensor:
    """Channels and a rate.

    A channel with a wavelength gives raw light in converter counts. A PPG channel without one gives
    an amplified pulse around 0, peaks upwards, about 1 high. ECG is in mV.
    """

    channels: tuple[Channel, ...]
    rate_hz: float

    def signal(self, person: VirtualPerson, seconds: Floats, paths: Floats | float = 1.0) -> Floats:
        """What the channels read at these moments, a column each. `paths` is as in `ppg`."""
        lit = [c.wavelength_nm for c in self.channels if c.wavelength_nm]
        light = iter(person.ppg(seconds, lit, paths).T if lit else ())
        columns = []
        for channel in self.channels:
            if channel.wavelength_nm:
                columns.append(np.round(_METER_COUNTS * next(light)))
            elif channel.kind is ChannelKind.ECG:
                columns.append(person.ecg(seconds))
            else:
                columns.append(_PULSE_VOLTS * person.pulse_wave(seconds, _INFRARED_NM))
        return np.stack(columns, axis=1)

    def recording(
        self, person: VirtualPerson, start_s: float, seconds: float, origin: datetime
    ) -> Recording:
        """A recording that crosses no wire. `origin` is the time of the person's second 0."""
        times = start_s + np.arange(round(seconds * self.rate_hz)) / self.rate_hz
        start = origin + timedelta(seconds=start_s)
        return Recording(
            self.channels, self.signal(person, times), self.rate_hz, start, emulated=True
        )


def _meter(*wavelengths_nm: int) -> Sensor:
    channels = (Channel(f"{nm}nm", ChannelKind.PPG, wavelength_nm=nm) for nm in wavelengths_nm)
    return Sensor(tuple(channels), 100)


_PPG = Channel("ppg", ChannelKind.PPG)
_ECG = Channel("ecg", ChannelKind.ECG, "mV")

SENSORS = {
    "meter": _meter(660, 730, 850, 940),
    "nir-meter": _meter(1450, 1650, 880),
    "pulse": Sensor((_PPG,), 200),
    "ecg": Sensor((_ECG,), 1000),
    "ecg-ppg": Sensor((_ECG, _PPG), 1000),
}
