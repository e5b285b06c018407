"""One person's measuring, the same in a terminal and in the wizard."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from typing import Any

from glucopulse.calibration.daily import standing_refusal
from glucopulse.calibration.estimator import Estimator
from glucopulse.calibration.gain import set_gain_automatically
from glucopulse.calibration.stored import Measurement
from glucopulse.calibration.workflow import Calibration
from glucopulse.sdk import Device, Estimate, EstimateStatus, Event, GlucoseUnit, Recording
from glucopulse.sdk.devices.measuring import Reading, answer, show
from glucopulse.sdk.errors import LinkLostError


class Routine:
    """Sets the gain when needed, and keeps the meter's display true. `displayed` is what it has."""

    def __init__(self, estimator: Calibration | Estimator) -> None:
        self.gain_is_set = False
        self.displayed: Estimate | None = None
        self._estimator = estimator

    async def record(
        self, device: Device, seconds: float, on_event: Callable[[Event], None] | None = None
    ) -> Recording:
        """Measure, first setting the gain unless the last signal was good."""
        self.gain_is_set = self.gain_is_set or await set_gain_automatically(device)
        return await device.record(seconds, on_event)

    async def keep(self, recording: Recording) -> Measurement:
        """Store a calibration measurement."""
        assert isinstance(self._estimator, Calibration)
        measurement = await asyncio.to_thread(self._estimator.add_measurement, recording)
        self.gain_is_set &= measurement.problem is None
        return measurement

    async def answer(
        self, device: Device, recording: Recording, unit: GlucoseUnit, **asked: Any
    ) -> Reading:
        """Estimate as `Calibration.estimate` would, and show what the references leave of that."""

        def estimate(recording: Recording) -> Estimate:
            made = self._estimator.estimate(recording, **asked)
            if isinstance(self._estimator, Calibration):
                self._estimator.review()  # A spot check's reference comes before its measurement.
            return (made.time and self.correction(made, device, made.time)) or made

        reading = await answer(device, recording, estimate, unit)
        self.gain_is_set &= reading.estimate.status is not EstimateStatus.POOR_SIGNAL
        self.displayed = reading.estimate if reading.displayed else None
        return reading

    async def correct(self, device: Device, unit: GlucoseUnit) -> None:
        """Take a discredited value off the display. Out of reach, it expires in its own time."""
        if correction := self.correction(self.displayed, device, device.clock.now()):
            self.displayed = None
            with suppress(LinkLostError):
                await show(device, correction, unit)
                self.displayed = correction

    def correction(self, shown: Estimate | None, device: Device, at: datetime) -> Estimate | None:
        """What must take an estimate's place, if it has been discredited."""
        if not (shown and shown.status is EstimateStatus.OK):
            return None
        return standing_refusal(self._estimator.profile, at, device.identity)
