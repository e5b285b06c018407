"""One person's measuring, the same in a terminal and in the wizard."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial
from typing import Any

from glucopulse.calibration.estimator import Estimator
from glucopulse.calibration.gain import set_gain_automatically
from glucopulse.calibration.journal import disown
from glucopulse.calibration.likeness import Doubt, Likeness
from glucopulse.calibration.stored import Measurement
from glucopulse.calibration.workflow import Calibration
from glucopulse.sdk import (
    ChannelKind,
    Device,
    Estimate,
    EstimateStatus,
    Event,
    GlucoseUnit,
    Recording,
    Status,
    StatusKind,
)
from glucopulse.sdk.devices.abilities import Display
from glucopulse.sdk.devices.measuring import SHOW_FOR_S, Reading, answer
from glucopulse.sdk.errors import DeviceError
from glucopulse.sdk.signal.stretch import channel_quality

NOT_AN_ALARM = "This is not an alarm: it can miss a low or a high."

_IRREGULAR = (
    "The pulse was irregular, so its shape is less sure than usual. This is no diagnosis; if it is "
    "new to you, tell your doctor."
)
_LASTS = timedelta(seconds=SHOW_FOR_S)
_LEAST_GOOD_SHARE = 0.7
_CLEAR_WITHIN_S = 3.0
_WORTH_TELLING = (StatusKind.NOTICE, StatusKind.RATE_MISMATCH)
_NOTICES_KEPT = 5


class Routine:
    """Sets the gain when needed, and keeps what the person was last told true.

    `displayed` is what the meter last acknowledged, and `rhythm` any note on the last pulse.
    `on_news` hears of each change that comes without a measurement, and whether the meter took it.
    `doubt` is set if the last pulse was unlike its owner's. Where someone `can_be_asked`, its
    value is withheld until `settle_doubt`. `notices` are the driver's, from the last recording.
    """

    def __init__(
        self,
        estimator: Calibration | Estimator,
        unit: GlucoseUnit | None = None,
        on_news: Callable[[Estimate, bool], None] = lambda estimate, displayed: None,
        *,
        can_be_asked: bool = False,
    ) -> None:
        self.doubt: Doubt | None = None
        self.notices: list[str] = []
        self._earlier_notices: list[str] = []
        self.gain_is_set = False
        self.displayed: Estimate | None = None
        self.rhythm: str | None = None
        self._estimator = estimator
        self._calibration = estimator if isinstance(estimator, Calibration) else None
        self._likeness = Likeness(self._calibration) if self._calibration else None
        self._can_be_asked = can_be_asked
        self._unit = unit
        self._on_news = on_news
        self._answering = False
        self._measured: Estimate | None = None
        self._told: Estimate | None = None
        self._told_until: datetime | None = None

    @property
    def unit(self) -> GlucoseUnit:
        """The one asked for, or else the person's."""
        return self._unit or (self._calibration.unit if self._calibration else GlucoseUnit.MG_DL)

    @property
    def remarks(self) -> list[str]:
        """What there is to say about the last measurement, for someone who cannot be asked."""
        news = [notice for notice in self.notices if notice not in self._earlier_notices]
        doubt = self.doubt and f"{self.doubt.text} Check whose finger is on the sensor."
        return [text for text in (*news, self.rhythm, doubt) if text]

    async def record(
        self, device: Device, seconds: float, on_event: Callable[[Event], None] | None = None
    ) -> Recording:
        """Measure, first setting the gain unless the last signal was good."""
        self.gain_is_set = self.gain_is_set or await set_gain_automatically(device)
        self._earlier_notices, self.notices = self.notices, []

        def listen(event: Event) -> None:
            if isinstance(event, Status) and event.kind in _WORTH_TELLING:
                self.notices = list(dict.fromkeys([*self.notices, event.detail]))[-_NOTICES_KEPT:]
            if on_event:
                on_event(event)

        return await device.record(seconds, listen)

    async def keep(self, recording: Recording) -> Measurement:
        """Store a calibration measurement."""
        assert self._calibration is not None
        assert self._likeness is not None
        measurement = await asyncio.to_thread(self._calibration.add_measurement, recording)
        self.doubt = await asyncio.to_thread(self._likeness.doubt, measurement, recording)
        self.gain_is_set &= measurement.problem is None
        self.rhythm = await asyncio.to_thread(rhythm_note, recording)
        return measurement

    async def answer(self, device: Device, recording: Recording, **asked: Any) -> Reading:
        """Estimate and show. `asked` is as for `Calibration.estimate`."""
        self._answering = True
        try:
            reading = await answer(device, recording, partial(self._estimate, **asked), self.unit)
        finally:
            self._answering = False
        self.gain_is_set &= reading.estimate.status is not EstimateStatus.POOR_SIGNAL
        self._measured = self._told = reading.estimate
        self._told_until = (reading.estimate.time or device.clock.now()) + _LASTS
        self.displayed = reading.estimate if reading.displayed else None
        self.rhythm = await asyncio.to_thread(rhythm_note, recording)
        return reading

    async def settle_doubt(self, *, own: bool) -> None:
        """Give a doubted measurement its value back if it was the owner's, or else exclude it."""
        doubt, self.doubt = self.doubt, None
        if not (doubt and self._calibration and self._likeness):
            return
        measurement = doubt.measurement
        if not own:
            self._measured = None
            await asyncio.to_thread(disown, self._calibration, measurement)
            return
        await asyncio.to_thread(self._likeness.confirm, measurement)
        if shown := measurement.shown:
            await asyncio.to_thread(self._calibration.store.amend_shown, measurement, shown)
            self._measured = shown

    async def update(self, device: Device, *, reconnect: bool = True) -> None:
        """Pass on what the references have changed: a value withdrawn, a warning begun or ended."""
        if self._calibration is None:
            return
        now, before, last = device.clock.now(), self._told, self._measured
        last = last if last and last.time and now - last.time < _LASTS else None
        current = await asyncio.to_thread(self._calibration.showing, now, device.identity, last)
        if self._answering or before is not self._told:
            return  # A measurement knows better. Its stored value may yet be doubted.
        told = before if self._told_until and now < self._told_until else None
        if current and told and told.has_result and told.status is not EstimateStatus.OK:
            # A flagged number that was asked for stays.
            current = replace(told, may_be_low=current.may_be_low, may_be_high=current.may_be_high)
        is_news = _gist(current) != _gist(told)
        if current is None:
            if told and warning_of(told):
                await self.clear(device)
            return
        if is_news:
            self._told, self.displayed = current, None
            since = current.time if current.has_result and current.time else now
            self._told_until = since + _LASTS
        display = device.ability(Display)
        if display and self._told_until and self.displayed is None and (is_news or told):
            show = partial(
                display.show, current, self.unit, (self._told_until - now).total_seconds()
            )
            with suppress(DeviceError):  # The next update tries again.
                await (device.call(show) if reconnect else show())
                self.displayed = current
        if is_news:
            self._on_news(current, self.displayed is not None)

    async def clear(self, device: Device) -> None:
        """Have what is on the meter expire now. Out of reach, it does so in its own time."""
        shown, self.displayed, self._told = self.displayed, None, None
        if shown and (display := device.ability(Display)):
            with suppress(DeviceError, TimeoutError):
                async with asyncio.timeout(_CLEAR_WITHIN_S):
                    await display.show(shown, self.unit, valid_for_s=0)

    def _estimate(self, recording: Recording, **asked: Any) -> Estimate:
        estimate, self.doubt = self._estimator.estimate(recording, **asked), None
        if not (self._calibration and self._likeness and estimate.time):
            return estimate
        made = self._calibration.history(after=estimate.time)
        if measurement := next((m for m in reversed(made) if m.time == estimate.time), None):
            self.doubt = self._likeness.doubt(measurement, recording)
        if self.doubt and self._can_be_asked:
            if estimate.has_result:
                estimate = replace(
                    estimate.withheld(), status=EstimateStatus.UNFAMILIAR, reasons=()
                )
            estimate = replace(estimate, reasons=(*estimate.reasons, self.doubt.text))
            self._calibration.store.amend_shown(self.doubt.measurement, estimate)
        return estimate


def warning_of(estimate: Estimate | None) -> str | None:
    """The words that warn of a possible low or very high, if the estimate calls for them."""
    if estimate and estimate.may_be_low:
        return "May be low: test now"
    return "May be very high: test now" if estimate and estimate.may_be_high else None


def rhythm_note(recording: Recording) -> str | None:
    """Words for an irregular rhythm, judged on the first pulse that is clear enough to tell."""
    for column in recording.columns(ChannelKind.PPG):
        quality = channel_quality(recording, column)
        if quality.good_share >= _LEAST_GOOD_SHARE and not quality.beats.faint:
            return _IRREGULAR if quality.irregular else None
    return None


def stick_wanted(calibration: Calibration, now: datetime) -> str | None:
    """The invitation to correct this day with a finger stick, until one has."""
    profile = calibration.profile
    if not profile or profile.method.classifies or profile.doubts(now):
        return None
    if calibration.review().offset_mg_dl(now) is not None:
        return None
    return "One finger stick beside a measurement would correct today's values."


def _gist(estimate: Estimate | None) -> tuple[bool, str | None]:
    return bool(estimate and estimate.has_result), warning_of(estimate)
