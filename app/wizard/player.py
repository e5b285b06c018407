"""The demo's shortcuts through time. Each does what a patient user would have done."""

import io
from datetime import datetime, timedelta

import numpy as np

from glucopulse.app.wizard.demo import DemoEnvironment
from glucopulse.app.wizard.references import Source
from glucopulse.app.wizard.session import Session
from glucopulse.app.wizard.steps import Step
from glucopulse.calibration.pairing import CGM_LAG
from glucopulse.emulators.meter import MeterEmulator
from glucopulse.emulators.person import DAY_S
from glucopulse.emulators.study import WAKING_S
from glucopulse.sdk import InputError, Reference, ReferenceKind
from glucopulse.sdk.files import write_table
from glucopulse.sdk.values.units import LOW_MG_DL

_CGM_CAUGHT_UP = CGM_LAG + timedelta(minutes=6)
_MOMENT = timedelta(seconds=1)
_SAME_MEAL = timedelta(minutes=30)
_DAILY_STEP_S = 900.0
_DAILY_STEPS = 12
_LOWS_SOUGHT_S = np.arange(3600, 60 * DAY_S, 600)
_CLEARLY_LOW_MG_DL = LOW_MG_DL - 5


class Player:
    """Plays the user's part in one session."""

    def __init__(self, session: Session) -> None:
        if not isinstance(session.environment, DemoEnvironment):
            raise InputError("Only the demo can do that. Start it with `glucopulse wizard --demo`.")
        self._session = session
        self._environment = session.environment

    @property
    def meter(self) -> MeterEmulator | None:
        """The emulated meter, once it is connected."""
        device = self._session.sensor.device
        return device.emulator if device and isinstance(device.emulator, MeterEmulator) else None

    async def skip(self) -> None:
        """Go to the next moment of the day, first measuring if one is due; later, to a value."""
        if self._session.step is Step.DAILY:
            await self._estimate_later()
            return
        now = self._environment.clock.now()
        if any(moment.is_due(now) for moment in self._session.upcoming()):
            await self._measure()
        await self._go_to_next_moment()

    async def play(self) -> None:
        """Take all the measurements that the day lacks; in daily use, those of three hours."""
        if self._session.step is Step.DAILY:
            for _ in range(_DAILY_STEPS):
                await self._estimate_later()
            return
        # Bounded, or a meter that gives nothing usable would be tried for ever.
        for _ in range(2 * len(self._session.upcoming())):
            await self._go_to_next_moment()
            if not self._session.upcoming():
                break
            await self._measure()
        await self._go_to_next_moment()

    async def skip_day(self) -> None:
        """Let 24 hours pass with no measurement."""
        await self._go_to(self._environment.clock.now() + timedelta(days=1))

    async def skip_to_expiry(self) -> None:
        """Go to the last morning before the profile expires or, from there, past its end."""
        clock, profile = self._environment.clock, self._session.calibration.profile
        if not (profile and profile.expires):
            raise InputError("Finish the calibration day first.")
        morning = profile.expires - (profile.expires - clock.started) % timedelta(days=1)
        await self._go_to(morning if clock.now() < morning else morning + timedelta(days=1))

    async def skip_to_low(self) -> None:
        """Go to the bottom of the virtual person's next low, and measure there."""
        clock = self._environment.clock
        seconds = clock.elapsed() + _LOWS_SOUGHT_S
        glucose = self._environment.person.glucose(seconds)
        bottoms = seconds[:-1][(glucose[:-1] < _CLEARLY_LOW_MG_DL) & (np.diff(glucose) > 0)]
        if not len(bottoms):
            raise InputError("This virtual person has no lows. Start the demo with --person type2.")
        await self._go_to(clock.started + timedelta(seconds=float(bottoms[0])))
        await self._session.measure()

    def set_in_range(self, in_range: bool) -> None:
        """Carry the meter out of reach, or bring it back."""
        if meter := self.meter:
            meter.faults.clear()
            meter.peripheral.set_reachable(in_range)
            if not in_range:
                meter.faults.add("out-of-range")
                meter.peripheral.drop_link()

    def cgm_export(self) -> str:
        """The virtual person's CGM readings since the demo began, as CSV."""
        readings = self.meter.cgm_readings(self._environment.clock.elapsed()) if self.meter else ()
        table = io.StringIO()
        rows = [(reading.time.isoformat(), reading.glucose_mg_dl) for reading in readings]
        write_table(table, ("time", "glucose_mg_dl"), rows)
        return table.getvalue()

    async def _estimate_later(self) -> None:
        clock = self._environment.clock
        awake_s = clock.elapsed() % DAY_S
        step_s = _DAILY_STEP_S if awake_s < WAKING_S else DAY_S - awake_s  # Sleep at night.
        await self._go_to(clock.now() + timedelta(seconds=step_s))
        await self._session.measure()

    async def _measure(self) -> None:
        await self._session.measure()
        references, now = self._session.references, self._environment.clock.now()
        if references.source is Source.TYPED:
            stick = Reference(now, self._environment.finger_stick(now), ReferenceKind.BLOOD)
            self._session.calibration.add_references([stick])
        elif self._session.step is Step.RENEWAL and not references.finger_sticks:
            await self._go_to(now + _CGM_CAUGHT_UP)  # A check counts only with its reference.
        await references.fetch_if_wanted()

    async def _go_to_next_moment(self) -> None:
        """A meal on the way there moves the plan."""
        while upcoming := self._session.upcoming():
            meals = self._meals(upcoming[0].time)
            await self._go_to(meals[0] if meals else upcoming[0].time)
            if not meals:
                return
        await self._go_to(self._environment.clock.now() + _CGM_CAUGHT_UP)

    def _meals(self, until: datetime) -> list[datetime]:
        """Those that the virtual person has begun by then, of the last day, and not recorded."""
        clock, calibration = self._environment.clock, self._session.calibration
        until_s = (until - clock.started).total_seconds()
        seconds = self._environment.person.meal_times(max(until_s - DAY_S, 0), until_s)
        starts = [clock.started + timedelta(seconds=second) for second in seconds]
        known = calibration.meals(until - timedelta(days=2))
        return [start for start in starts if all(abs(start - k) > _SAME_MEAL for k in known)]

    async def _go_to(self, time: datetime) -> None:
        self._environment.skip_to(time)
        for start in self._meals(time + _MOMENT):
            self._session.calibration.add_meal(start)
        await self._session.references.fetch_if_wanted()
        self._session.changed()
