"""A seeded virtual person: meals, glucose, pulse and ECG, each a pure function of time.

How glucose shows in the pulse and the ECG is an assumption, made so that the software has
something to find. It is far stronger than anything shown in people. `effect` scales it; at 0 the
signals carry nothing about glucose.
"""

from collections.abc import Sequence

import numpy as np

from glucopulse.emulators.noise import Noise
from glucopulse.sdk.values.arrays import Floats

DAY_S = 86400.0
HOUR_S = 3600.0
CGM_INTERVAL_S = 300.0
CGM_LAG_S = 600.0

# Second 0 is the start of the first morning; these are hours after it.
_MEAL_HOURS = np.array([0.75, 5.5, 11.0])
_NIGHT_BEFORE_S = 4 * HOUR_S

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

# ECG waves as (delay after the R peak in s, height in mV, width in s): P, Q, R and S.
_ECG_WAVES = ((-0.17, 0.12, 0.022), (-0.03, -0.12, 0.009), (0, 1.1, 0.01), (0.03, -0.22, 0.01))


class VirtualPerson:
    """Every method takes an array of seconds since the first morning."""

    def __init__(self, seed: int = 0, effect: float = 1.0) -> None:
        self.effect = effect
        self._noise = Noise(seed)
        traits = np.random.default_rng(seed)
        self._fasting_mg_dl = traits.uniform(85, 105)
        self._meal_rise_mg_dl = traits.uniform(55, 95)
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

    def meals(self, seconds: Floats) -> Floats:
        """The times of the meals of each moment's day and the day before, a column per meal."""
        numbers = self._meal_numbers(seconds)
        day, meal = np.divmod(numbers, len(_MEAL_HOURS))
        shift = 1.5 * (self._noise.uniform("meal time", numbers) - 0.5)
        times: Floats = day * DAY_S + (_MEAL_HOURS[meal.astype(int)] + shift) * HOUR_S
        return times

    def glucose(self, seconds: Floats) -> Floats:
        """True blood glucose in mg/dL."""
        numbers = self._meal_numbers(seconds)
        rise = self._meal_rise_mg_dl * (0.7 + 0.6 * self._noise.uniform("meal size", numbers))
        peak_s = HOUR_S * (0.7 + 0.4 * self._noise.uniform("meal speed", numbers))
        age = np.maximum(seconds[:, None] - self.meals(seconds), 0) / peak_s
        wander = 4 * self._noise.smooth("glucose", seconds, 2 * HOUR_S)
        meals = (rise * age**2 * np.exp(2 * (1 - age))).sum(axis=1)
        glucose: Floats = self._fasting_mg_dl + wander + meals
        return glucose

    def cgm(self, seconds: Floats) -> Floats:
        """What a CGM reads: ten minutes late, with slow and fast errors, in whole mg/dL."""
        slow = self._noise.smooth("cgm slow", seconds, HOUR_S)
        fast = self._noise.normal("cgm fast", seconds / 60)
        return np.round(self.glucose(seconds - CGM_LAG_S) * (1 + 0.03 * slow + 0.02 * fast))

    def finger_stick(self, seconds: Floats) -> Floats:
        """What a finger-stick meter reads, in whole mg/dL."""
        return np.round(self.glucose(seconds) * (1 + 0.04 * self._noise.normal("strip", seconds)))

    def ppg(self, seconds: Floats, wavelengths_nm: Sequence[float]) -> Floats:
        """Light at the detector, a column per wavelength: near 1, and dipping at each beat."""
        day, pressure = self._day(seconds), self._pressure(seconds)
        leds = [0.06 * self._daily(f"led {nm:g}", day) + 0.03 * pressure for nm in wavelengths_nm]
        light: Floats = np.exp(np.stack(leds, axis=1) - self._absorbance(seconds, wavelengths_nm))
        return light

    def pulse_wave(self, seconds: Floats, wavelength_nm: float) -> Floats:
        """The varying part of the absorbance alone, as a sensor with its own amplifier gives it."""
        wave: Floats = self._absorbance(seconds, [wavelength_nm])[:, 0] - 0.4 * self._perfusion
        return wave

    def ecg(self, seconds: Floats) -> Floats:
        """One lead in mV. Higher glucose is assumed to flatten and delay the T wave."""
        since_r = self._since_beat(seconds, lead_in=0.3)
        glucose = self._glucose_effect(seconds)
        t_wave = (0.27 + 0.04 * glucose, self._t_wave_mv * np.exp(-0.7 * glucose), 0.045)
        beats = sum(
            height * np.exp(-0.5 * ((since_r - delay) / width) ** 2)
            for delay, height, width in (*_ECG_WAVES, t_wave)
        )
        contact = np.exp(0.08 * self._daily("electrodes", self._day(seconds)))
        wander = 0.06 * np.sin(2 * np.pi * self._breath_hz * seconds)
        hiss = 0.012 * self._noise.normal("ecg hiss", seconds * 1e5 + 0.5)
        ecg: Floats = contact * beats + wander + hiss + 0.2 * self._motion(seconds)
        return ecg

    def _pressure(self, seconds: Floats) -> Floats:
        grip = self._noise.smooth("grip", seconds, 600)
        return self._daily("pressure", self._day(seconds)) + 0.7 * grip

    def _absorbance(self, seconds: Floats, wavelengths_nm: Sequence[float]) -> Floats:
        noise, day, pressure = self._noise, self._day(seconds), self._pressure(seconds)
        warmth = 0.2 * self._daily("perfusion", day) + 0.15 * noise.smooth("warm", seconds, 5400)
        breath = np.sin(2 * np.pi * self._breath_hz * seconds)
        glucose = self._glucose_effect(seconds)
        pulse = self._pulse(seconds, self._reflection * (1 + 0.05 * pressure - 0.6 * glucose))
        pulse *= self._perfusion * np.exp(warmth) * (1 + 0.06 * breath)
        baseline = self._perfusion * (
            0.3 * breath + 0.4 * noise.smooth("tone", seconds, 12) + self._motion(seconds)
        )
        columns = []
        for nm in wavelengths_nm:
            depth = np.interp(nm, _WAVELENGTHS_NM, _PULSE_DEPTH) * np.exp(
                np.interp(nm, _WAVELENGTHS_NM, _GLUCOSE_RESPONSE) * glucose
                + 0.005 * self._daily(f"path {nm:g}", day)
                + 0.005 * noise.smooth(f"drift {nm:g}", seconds, 3 * HOUR_S)
            )
            hiss = 2e-4 * noise.normal(f"hiss {nm:g}", seconds * 1e5 + 0.5)
            columns.append(depth * (pulse + baseline) + hiss)
        return np.stack(columns, axis=1)

    def _day(self, seconds: Floats) -> Floats:
        return np.floor((seconds + _NIGHT_BEFORE_S) / DAY_S)

    def _daily(self, name: str, day: Floats) -> Floats:
        days, day_of = np.unique(day, return_inverse=True)
        return self._noise.normal(name, days)[day_of]

    def _meal_numbers(self, seconds: Floats) -> Floats:
        per_day = len(_MEAL_HOURS)
        return per_day * self._day(seconds)[:, None] + np.arange(-per_day, per_day)

    def _glucose_effect(self, seconds: Floats) -> Floats:
        whole, second_of = np.unique(np.floor(seconds), return_inverse=True)
        return self.effect * (self.glucose(whole)[second_of] - 100) / 100

    def _since_beat(self, seconds: Floats, lead_in: float) -> Floats:
        """Seconds since the R peak, negative for the share `lead_in` of a beat before it."""
        beats, rate = self._heart_hz * seconds, np.full_like(seconds, self._heart_hz)
        for hz, depth, phase in self._swings:
            angle = 2 * np.pi * hz * seconds + phase
            beats = beats + depth / (2 * np.pi * hz) * np.sin(angle)
            rate += depth * np.cos(angle)
        since: Floats = ((beats + lead_in) % 1 - lead_in) / rate
        return since

    def _pulse(self, seconds: Floats, reflection: Floats) -> Floats:
        """A systolic wave and its reflection, reaching the finger 0.2 s after the R peak."""
        since = self._since_beat(seconds - 0.2, lead_in=0)
        # The last beat's run-off is still fading while this one rises.
        age = np.stack([since, since + 1 / self._heart_hz])
        systolic = (age / 0.15) ** 3 * np.exp(3 * (1 - age / 0.15))
        reflected = reflection * np.exp(-0.5 * ((age - 0.43) / 0.11) ** 2)
        pulse: Floats = (systolic + reflected).sum(axis=0)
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
