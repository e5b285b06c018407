"""What sensors and references read from the virtual person.

How glucose shows in the pulse and the ECG is an assumption, made so that the software has
something to find. It is far stronger than anything shown in people. `effect` scales it; at 0 the
sensor sees no glucose, though meals and lows may still move the pulse. With `effect_nm`, glucose
shows in the pulse's depth at that wavelength alone, and not in its shape.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from glucopulse.emulators.noise import Noise
from glucopulse.emulators.person.circulation import Circulation, State
from glucopulse.emulators.person.days import DAY_S, HOUR_S, Days, day_of
from glucopulse.emulators.person.options import PersonOptions
from glucopulse.emulators.person.rhythms import RHYTHMS
from glucopulse.emulators.person.script import Activity, Glucose, Meals, Script
from glucopulse.sdk.values.arrays import Floats

CGM_INTERVAL_S = 300.0
CGM_LAG_S = 600.0

_CGM_FAST_ERROR = 0.02

# SDs in natural logs at scatter=1, fitted to real recordings by `benchmarks.person`.
_PLACEMENT_S = 15.0
_PLACEMENT_DEPTH_SD = 0.075
_PLACEMENT_PERFUSION_SD = 0.155
_PLACEMENT_REFLECTION_SD = 0.055
_DAILY_REFLECTION_SD = 0.2

# Wavelength in nm; pulse depth relative to 940 nm; assumed change in depth per 100 mg/dL.
_WAVELENGTHS_NM, _PULSE_DEPTH, _GLUCOSE_RESPONSE = np.array([
    (525, 2.0, 0.0),
    (660, 0.55, 0.0),
    (730, 0.6, 0.03),
    (850, 0.85, 0.08),
    (880, 0.9, 0.08),
    (940, 1.0, 0.2),
    (1450, 0.5, 0.25),
    (1650, 0.6, 0.35),
]).T  # fmt: skip

_PLANTED_RESPONSE = 0.2
_PLANTED_WITHIN_NM = 5

# ECG waves as (delay after the R peak in s, height in mV, width in s): Q, R and S.
_QRS_WAVES = ((-0.03, -0.12, 0.009), (0, 1.1, 0.01), (0.03, -0.22, 0.01))


class VirtualPerson:
    """The simulated body behind every emulator. It tests software, not accuracy in people.

    Its signals are pure functions of seed, options and time. Time is in seconds since its first
    morning, which is the start of an emulator's clock.

    Args:
        seed: Which person.
        effect: How strongly glucose is assumed to show in the signals. 0 is not at all.
        **options: `person`, `glucose`, `scatter` and the others in the QA guide, as values or as
            their text in an address.

    Raises:
        InputError: An option has a bad value.

    Examples:
        >>> import numpy as np
        >>> from glucopulse.emulators.person import VirtualPerson
        >>> person = VirtualPerson(seed=3, person="type1")
        >>> len(person.meal_times(0, 86400))
        3
        >>> person.script(glucose={0: 100, 3600: 200}, meals=[600])
        >>> person.glucose(np.array([1800])).round().tolist(), person.last_meal(1800)
        ([150.0], 600.0)
    """

    def __init__(self, seed: int = 0, effect: float = 1.0, **options: Any) -> None:
        self.effect = effect
        self.rhythm: str | None = None
        """One of `RHYTHMS`, which then replaces the heart's own."""
        self._noise = Noise(seed)
        chosen = PersonOptions(**options)
        self._metabolism, self._acting = chosen.metabolism(), chosen.acting()
        self._effect_nm = chosen.number("effect_nm", 0, 0, at_most=3000)
        self._scatter = chosen.number("scatter", 0, 1, at_most=3)
        self._daily_shift = chosen.number("daily_shift", 0.005, 0.03, at_most=0.5)
        self._cgm_error = chosen.number("cgm_error", np.hypot(0.03, 0.02), 0.085, at_most=0.3)
        usual_bias = -0.11 + 0.11 * self._noise.trait("cgm bias")
        self._cgm_bias = chosen.number("cgm_bias", 0, usual_bias, at_most=0.5)
        self._stick_error = chosen.number("stick_error", 0.04, 0.05, at_most=0.3)
        self._stick_bias = chosen.number("stick_bias", 0, 0, at_most=0.5)
        traits = np.random.default_rng(seed)
        self._ideal_mg_dl = traits.uniform(85, 105), traits.uniform(55, 95)
        self._heart_hz = traits.uniform(58, 82) / 60
        self._breath_hz = traits.uniform(0.2, 0.3)
        self._perfusion = traits.uniform(0.012, 0.03)
        self._reflection = traits.uniform(0.35, 0.5)
        self._t_wave_mv = traits.uniform(0.27, 0.36)
        # Heart rate swings as (Hz, depth in Hz): breathing, the baroreflex, then slow changes.
        swings_hz = [
            self._breath_hz,
            0.1,
            0.037,
            *(1 / traits.uniform([400, 4e3, 3e4], [900, 9e3, 7e4])),
        ]
        self._swings = list(
            zip(
                swings_hz,
                [0.04, 0.03, 0.02, 0.04, 0.05, 0.05],
                traits.uniform(0, 7, 6),
                strict=True,
            )
        )
        self.script(chosen.glucose, chosen.meals, chosen.activity)

    def script(
        self,
        glucose: Glucose | None = None,
        meals: Meals | None = None,
        activity: Activity | None = None,
    ) -> None:
        """Replace all three options, for the past too. What is left out is drawn from the seed.

        Args:
            glucose: A value in mg/dL, pairs of second and value, or a CGM file.
            meals: The seconds at which they begin.
            activity: The first and last second of each bout.

        Raises:
            InputError: One of them cannot be read, or is out of range.
        """
        script = Script.read(glucose, meals, activity)
        self._days = Days(self._noise, self._metabolism, script, self._ideal_mg_dl)
        self._circulation = Circulation(
            self._noise, self._days, self._heart_hz, self._acting, self._scatter
        )

    def meals(self, seconds: Floats) -> Floats:
        """The times of the meals that bear on each moment, a column per meal.

        Args:
            seconds: An array of moments.
        """
        return self._days.meals(seconds)[0]

    def meal_times(self, start_s: float, end_s: float) -> list[float]:
        """The seconds at which meals begin within a span.

        Args:
            start_s: Its first second.
            end_s: Its last, which is included.
        """
        times = np.unique(self.meals(_each_day(start_s, end_s)))
        return [float(time) for time in times if start_s <= time <= end_s]

    def last_meal(self, second: float) -> float | None:
        """When the latest meal began, if there was one in the day before.

        Args:
            second: The moment to look back from.
        """
        return max(self.meal_times(second - DAY_S, second), default=None)

    def activity_times(self, start_s: float, end_s: float) -> list[tuple[float, float]]:
        """The first and last second of each bout of activity that overlaps a span.

        Args:
            start_s: Its first second.
            end_s: Its last.
        """
        starts, ends = self._days.activity(_each_day(start_s, end_s))
        bouts = set(zip(starts.ravel().tolist(), ends.ravel().tolist(), strict=True))
        return sorted(bout for bout in bouts if bout[0] <= end_s and bout[1] >= start_s)

    def glucose(self, seconds: Floats) -> Floats:
        """True blood glucose in mg/dL.

        Args:
            seconds: An array of moments.
        """
        return self._days.glucose(seconds)

    def cgm(self, seconds: Floats) -> Floats:
        """What a CGM reads: ten minutes late, with bias, slow and fast errors, in whole mg/dL.

        Args:
            seconds: An array of moments.
        """
        fast_sd = min(self._cgm_error, _CGM_FAST_ERROR)
        slow_sd = np.sqrt(self._cgm_error**2 - fast_sd**2)
        slow = self._noise.smooth("cgm slow", seconds, (2 if self._metabolism else 1) * HOUR_S)
        error = slow_sd * slow + fast_sd * self._noise.normal("cgm fast", seconds / 60)
        return _reading(self.glucose(seconds - CGM_LAG_S), self._cgm_bias, error)

    def finger_stick(self, seconds: Floats) -> Floats:
        """What a finger-stick meter reads, in whole mg/dL.

        Args:
            seconds: An array of moments.
        """
        error = self._stick_error * self._noise.normal("strip", seconds)
        return _reading(self.glucose(seconds), self._stick_bias, error)

    def ppg(
        self, seconds: Floats, wavelengths_nm: Sequence[float], paths: Floats | float = 1.0
    ) -> Floats:
        """Light at the detector, a column per wavelength: near 1, and dipping at each beat.

        Args:
            seconds: The time of each sample.
            wavelengths_nm: The light of each column.
            paths: Scales how much tissue each wavelength crosses, and so its pulse's depth.
        """
        day, pressure = day_of(seconds), self._pressure(seconds)
        leds = [0.06 * self._daily(f"led {nm:g}", day) + 0.03 * pressure for nm in wavelengths_nm]
        light: Floats = np.exp(
            np.stack(leds, axis=1) - paths * self._absorbance(seconds, wavelengths_nm)
        )
        return light

    def pulse_wave(self, seconds: Floats, wavelength_nm: float) -> Floats:
        """The varying part of the absorbance alone, as a sensor with its own amplifier gives it.

        Args:
            seconds: The time of each sample.
            wavelength_nm: The sensor's light.
        """
        wave: Floats = self._absorbance(seconds, [wavelength_nm])[:, 0] - 0.4 * self._perfusion
        return wave

    def ecg(self, seconds: Floats) -> Floats:
        """One lead in mV. Higher glucose is assumed to flatten and delay the T wave.

        Args:
            seconds: The time of each sample.
        """
        glucose = self._glucose_effect(seconds)
        t_wave_mv, squeeze = self._t_wave_mv * np.exp(-0.7 * glucose), 1.0
        if self.rhythm:
            rhythm = RHYTHMS[self.rhythm]
            since_r, squeeze = rhythm.beats(self._noise, seconds)[0], rhythm.squeeze
            t_wave_mv = np.full_like(seconds, rhythm.t_wave_mv) if rhythm.t_wave_mv else t_wave_mv
        else:
            since_r = self._since_beat(seconds, self._circulation.at(seconds), lead_in=0.3)[None]
        p_wave = (-0.17 * squeeze, 0.12, 0.022 * squeeze)
        t_wave = ((0.27 + 0.04 * glucose) * squeeze, t_wave_mv, 0.045 * squeeze)
        waves = [
            height * np.exp(-0.5 * ((since_r - delay) / width) ** 2)
            for delay, height, width in (p_wave, *_QRS_WAVES, t_wave)
        ]
        beats = np.concatenate(waves).sum(axis=0)
        contact = np.exp(0.08 * self._daily("electrodes", day_of(seconds)))
        wander = 0.06 * np.sin(2 * np.pi * self._breath_hz * seconds)
        hiss = 0.012 * self._noise.normal("ecg hiss", seconds * 1e5 + 0.5)
        ecg: Floats = contact * beats + wander + hiss + 0.2 * self._motion(seconds)
        return ecg

    def _pressure(self, seconds: Floats) -> Floats:
        grip = self._noise.smooth("grip", seconds, 600)
        return self._daily("pressure", day_of(seconds)) + 0.7 * grip

    def _absorbance(self, seconds: Floats, wavelengths_nm: Sequence[float]) -> Floats:
        noise, day, pressure = self._noise, day_of(seconds), self._pressure(seconds)
        warmth = 0.2 * self._daily("perfusion", day) + 0.15 * noise.smooth("warm", seconds, 5400)
        breath = np.sin(2 * np.pi * self._breath_hz * seconds)
        glucose = self._glucose_effect(seconds)
        # The pulse reaches the finger 0.2 s after the R peak.
        state = self._circulation.at(seconds - 0.2)
        # A straight line would turn the reflected wave over at a diabetic's highs.
        lowered = np.expm1(-0.6 * glucose) if self._metabolism else -0.6 * glucose
        lowered *= not self._effect_nm
        reflection = self._reflection * (1 + 0.05 * pressure + lowered) * state.reflection
        reflection *= self._placement("reflection", seconds, _PLACEMENT_REFLECTION_SD)
        if self._scatter:
            shape = np.clip(self._daily("shape", day), -2, 2)
            reflection *= np.exp(self._scatter * _DAILY_REFLECTION_SD * shape)
        pulse = self._pulse(seconds - 0.2, state, reflection)
        pulse *= self._perfusion * np.exp(warmth) * (1 + 0.06 * breath) * state.perfusion
        pulse *= self._placement("perfusion", seconds, _PLACEMENT_PERFUSION_SD)
        baseline = self._perfusion * (
            0.3 * breath + 0.4 * noise.smooth("tone", seconds, 12) + self._motion(seconds)
        )
        columns = []
        for nm in wavelengths_nm:
            depth = np.interp(nm, _WAVELENGTHS_NM, _PULSE_DEPTH) * np.exp(
                self._response(nm) * glucose
                + self._daily_shift * self._daily(f"path {nm:g}", day)
                + 0.005 * noise.smooth(f"drift {nm:g}", seconds, 3 * HOUR_S)
            )
            depth *= self._placement(f"{nm:g}", seconds, _PLACEMENT_DEPTH_SD)
            hiss = 2e-4 * noise.normal(f"hiss {nm:g}", seconds * 1e5 + 0.5)
            columns.append(depth * (pulse + baseline) + hiss)
        return np.stack(columns, axis=1)

    def _response(self, nm: float) -> float:
        if self._effect_nm:
            return _PLANTED_RESPONSE * (abs(nm - self._effect_nm) <= _PLANTED_WITHIN_NM)
        return float(np.interp(nm, _WAVELENGTHS_NM, _GLUCOSE_RESPONSE))

    def _placement(self, name: str, seconds: Floats, sd: float) -> Floats | float:
        """A factor that is unrelated between half minutes, and so between placements."""
        if not self._scatter:
            return 1.0
        wander = self._noise.smooth(f"placement {name}", seconds, _PLACEMENT_S)
        return np.exp(self._scatter * sd * wander)

    def _daily(self, name: str, day: Floats) -> Floats:
        days, index = np.unique(day, return_inverse=True)
        return self._noise.normal(name, days)[index]

    def _glucose_effect(self, seconds: Floats) -> Floats:
        whole, second_of = np.unique(np.floor(seconds), return_inverse=True)
        return self.effect * (self.glucose(whole)[second_of] - 100) / 100

    def _since_beat(self, seconds: Floats, state: State, lead_in: float) -> Floats:
        """Seconds since the R peak, negative for the share `lead_in` of a beat before it."""
        beats, rate = self._heart_hz * seconds + state.extra_beats, self._heart_hz * state.rate
        for hz, depth, phase in self._swings:
            angle = 2 * np.pi * hz * seconds + phase
            beats = beats + depth / (2 * np.pi * hz) * np.sin(angle)
            rate += depth * np.cos(angle)
        since: Floats = ((beats + lead_in) % 1 - lead_in) / rate
        return since

    def _pulse(self, seconds: Floats, state: State, reflection: Floats) -> Floats:
        """A systolic wave and its reflection."""
        if self.rhythm:
            rhythm = RHYTHMS[self.rhythm]
            age, heights = rhythm.beats(self._noise, seconds)
            age, reflection_s = np.maximum(age, 0) / rhythm.squeeze, rhythm.reflection_s
            reflection = np.maximum(reflection, rhythm.least_reflection)
        else:
            since = self._since_beat(seconds, state, lead_in=0)
            # The last beat's run-off is still fading while this one rises.
            age = np.stack([since, since + 1 / (self._heart_hz * state.rate)])
            heights, reflection_s = np.ones(1), 0.43
        systolic = (age / 0.15) ** 3 * np.exp(3 * (1 - age / 0.15))
        reflected = reflection * np.exp(-0.5 * ((age - reflection_s) / 0.11) ** 2)
        pulse: Floats = (heights * (systolic + reflected)).sum(axis=0)
        return pulse

    def _motion(self, seconds: Floats) -> Floats:
        """A twitch of two seconds, about once in five minutes, in units of the pulse's height."""
        slots, slot_of = np.unique(np.floor(seconds / 2), return_inverse=True)
        moving = (self._noise.uniform("twitch", slots) < 1 / 150)[slot_of]
        if not moving.any():
            return np.zeros_like(seconds)
        swell = np.sin(np.pi * (seconds / 2 % 1)) ** 2
        motion: Floats = 3 * moving * swell * self._noise.smooth("motion", seconds, 0.3)
        return motion


def _each_day(start_s: float, end_s: float) -> Floats:
    return np.append(np.arange(start_s, end_s, DAY_S), end_s)


def _reading(glucose: Floats, bias: float, error: Floats) -> Floats:
    reading: Floats = np.maximum(glucose * (1 + bias) * (1 + error), 10).round()
    return reading
