"""Where the emulated meter's samples come from: the virtual person's finger, or a file."""

import zlib
from fractions import Fraction
from functools import partial

import numpy as np

from glucopulse.emulators.faults import FaultScript
from glucopulse.emulators.person import VirtualPerson
from glucopulse.emulators.sensors import METER_BITS, SENSORS
from glucopulse.emulators.signal_faults import FaultyStream
from glucopulse.emulators.waveform import Waveform
from glucopulse.protocols.meter import (
    ChannelDescription,
    Description,
    SampleFormat,
    SetGain,
    SetLed,
)
from glucopulse.protocols.meter.description import CHANNEL_KINDS, VERSION
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.recording import Recording

_GAIN_LEVELS = 8
_USUAL_GAIN_LEVEL = 3
_USUAL_LED_CURRENT = 100
_LARGEST_LED_CURRENT = 500
_AMBIENT_COUNTS = 900.0
_FASTEST_HZ = 100_000


class Optics:
    """LEDs, amplifiers and converter. A replayed file passes through, changed only by faults."""

    options = frozenset(
        {"preset", "replay", "rate", "serial", "firmware", "buffer", "protocol", "unit_spread"}
    )

    def __init__(
        self,
        settings: Address,
        person: VirtualPerson,
        replay: Recording | None,
        faults: FaultScript,
    ) -> None:
        self._sensor = SENSORS[settings.choice("preset", ("meter", "nir-meter"), "meter")]
        self._person = person
        self._replay = replay
        self._faults = faults
        self._stream: FaultyStream | None = None
        if replay is None:
            channels, packing = self._sensor.channels, (SampleFormat.UNSIGNED, 3)
            rate_hz = settings.number("rate", self._sensor.rate_hz, at_least=1, at_most=_FASTEST_HZ)
        elif len(replay.values) and replay.rate_hz <= _FASTEST_HZ:
            channels, packing, rate_hz = replay.channels, _packing(replay.values), replay.rate_hz
        else:
            raise InputError(f"A replayed file needs samples, at {_FASTEST_HZ:,} Hz or less.")
        self._packing = packing
        rate = Fraction(rate_hz).limit_denominator(int((2**32 - 1) / max(rate_hz, 1)))
        self.description = Description(
            *packing,
            converter_bits=0 if replay else METER_BITS,
            rate_samples=rate.numerator,
            rate_seconds=rate.denominator,
            buffer_samples=max(round(settings.number("buffer", 60, at_most=600) * rate_hz), 4),
            gain_levels=_GAIN_LEVELS,
            largest_led_current=_LARGEST_LED_CURRENT,
            model="Emulated meter",
            serial=settings.options.get("serial") or "EMU-0001",
            firmware=settings.options.get("firmware") or "1.0.0",
            channels=tuple(
                ChannelDescription(
                    CHANNEL_KINDS.index(c.kind),
                    round(1000 * (c.wavelength_nm or 0)),
                    c.name,
                    c.unit,
                )
                for c in channels
            ),
            version=settings.integer("protocol", VERSION, at_least=1, at_most=VERSION),
        )
        # No two units of a real meter have quite the same LEDs in quite the same places.
        unit = np.random.default_rng(zlib.crc32(self.description.serial.encode()))
        spread = settings.number("unit_spread", 0, at_most=0.5)
        self._paths = np.exp(spread * unit.standard_normal(len(self._sensor.channels)))
        self.reset()

    def reset(self) -> None:
        """Go back to the usual LED currents and gains."""
        self._led = np.ones(len(self.description.channels))
        self._gain = np.ones(len(self.description.channels))

    def apply(self, setting: SetLed | SetGain) -> None:
        """Light grows with the LED's current; two gain levels double the signal."""
        if isinstance(setting, SetLed):
            self._led[setting.channel] = setting.current / _USUAL_LED_CURRENT
        else:
            self._gain[setting.channel] = 2 ** ((setting.level - _USUAL_GAIN_LEVEL) / 2)

    def begin(self, start_s: float, true_rate_hz: float) -> None:
        """Start a stream at this second of the person's life, or at the top of the file."""
        if self._replay:
            waveform = Waveform.replaying(self._replay.values)
        else:
            signal = partial(self._sensor.signal, self._person, paths=self._paths)
            waveform = Waveform(signal, true_rate_hz, start_s)
        channels = (self._replay or self._sensor).channels
        self._stream = FaultyStream(waveform, channels, true_rate_hz, self._faults, self._person)

    def measure(self, first: int, stop: int, *, finger_on: bool, second: float) -> bytes:
        """The stream's samples from `first` up to `stop`, packed. `second` times its faults."""
        assert self._stream is not None
        values = self._stream.rows(first, stop, second)
        if self._replay is None:
            light = values * self._led if finger_on else np.full_like(values, _AMBIENT_COUNTS)
            values = np.clip(np.round(light * self._gain), 0, 2**METER_BITS - 1)
        elif self._packing[0] is not SampleFormat.FLOAT:
            span = 256 ** self._packing[1]
            lowest = -span // 2 if self._packing[0] is SampleFormat.SIGNED else 0
            values = np.clip(values, lowest, lowest + span - 1)
        return self.description.encode_values(values)


def _packing(values: Floats) -> tuple[SampleFormat, int]:
    """The smallest format that carries every value exactly."""
    if np.array_equal(values, np.round(values)):
        lowest, highest = values.min(), values.max()
        for width in (1, 2, 3, 4):
            if lowest >= 0 and highest < 256**width:
                return SampleFormat.UNSIGNED, width
            if -(256**width) / 2 <= lowest and highest < 256**width / 2:
                return SampleFormat.SIGNED, width
    with np.errstate(over="ignore"):
        single = np.array_equal(values, values.astype(np.float32), equal_nan=True)
    return SampleFormat.FLOAT, 4 if single else 8
