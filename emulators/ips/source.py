"""The converter counts that an emulated pulse sensor sends: the person's pulse, or a file's."""

from pathlib import Path

import numpy as np

from glucopulse.emulators.person import VirtualPerson
from glucopulse.emulators.sensors import SENSORS
from glucopulse.emulators.waveform import Waveform
from glucopulse.protocols import hk
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.channels import ChannelKind
from glucopulse.sdk.values.recording import Recording

DEFAULT_GAIN = 5
_GAIN_STEP = 1.3
_PREVIEW_HZ = 20
_PREVIEW_S = 60
# As shares of the converter's half range.
_USUAL_SWING = 0.55
_LINEAR_SWING = 0.8
_WIDEST_SWING = 0.97
_LARGEST_CAPTURE_BYTES = 2**27


def pulse_waveform(person: VirtualPerson, rate_hz: float, start_s: float) -> Waveform:
    """The pulse between -1 and 1, sized for this finger as an operator would size it.

    Twitches are squeezed into the range, so that only a raised gain clips.
    """

    def pulse(seconds: Floats) -> Floats:
        return SENSORS["pulse"].signal(person, seconds)

    preview = Waveform(pulse, _PREVIEW_HZ, start_s).rows(0, _PREVIEW_HZ * _PREVIEW_S)
    low, high = np.percentile(preview, [2, 98])

    def sized(seconds: Floats) -> Floats:
        swing = _USUAL_SWING * (2 * pulse(seconds) - low - high) / (high - low)
        linear = np.clip(swing, -_LINEAR_SWING, _LINEAR_SWING)
        headroom = _WIDEST_SWING - _LINEAR_SWING
        squeezed: Floats = linear + headroom * np.tanh((swing - linear) / headroom)
        return squeezed

    return Waveform(sized, rate_hz, start_s)


def amplify(swing: Floats, gain: int, model: hk.Model) -> Floats:
    """Converter counts at a gain level."""
    amplified = np.clip(swing * _GAIN_STEP ** (gain - DEFAULT_GAIN), -1, 1)
    counts: Floats = np.round((amplified + 1) / 2 * model.largest_sample)
    return counts


def captured_samples(path: Path, model: hk.Model) -> Floats:
    """The samples in the raw bytes of a serial port, as a column."""
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_CAPTURE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}). Check the path.") from error
    if len(data) > _LARGEST_CAPTURE_BYTES:
        raise InputError(f"{path} is over 128 MB. Split it into parts.", reason="too-large")
    if model.device is None:
        samples = np.frombuffer(data, np.uint8).astype(np.float64)
    else:
        frames = (f for f in hk.FrameDecoder(model.device).feed(data) if isinstance(f, hk.Frame))
        samples = np.array([f.sample for f in frames if f.sample is not None], np.float64)
    if not len(samples):
        raise InputError(f"{path} holds no samples of an {model.name}. Check the file and model=.")
    return samples[:, None]


def recorded_samples(recording: Recording, model: hk.Model) -> Floats:
    """A recording's first pulse channel as a column, if the sensor can send it unchanged."""
    values = recording.values[:, (recording.columns(ChannelKind.PPG) or [0])[:1]]
    if not (len(values) and np.isin(values, np.arange(model.largest_sample + 1)).all()):
        raise InputError(
            f"An {model.name} sends whole numbers from 0 to {model.largest_sample}, so it cannot "
            "replay this file unchanged. Use emu://biopac, which sends any values."
        )
    return values
