"""One person's way through the wizard. All that must survive a kill is in their calibration."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial

from glucopulse.app.wizard.environment import Environment
from glucopulse.app.wizard.references import References
from glucopulse.app.wizard.sensor import Sensor
from glucopulse.app.wizard.steps import Step
from glucopulse.app.wizard.worker import Work, Worker
from glucopulse.calibration import Calibration
from glucopulse.calibration.planner import Moment, Plan, plan_for
from glucopulse.calibration.renewal import renew, renewal_of
from glucopulse.sdk import DeviceError, Estimate, GlucopulseError, InputError

_MEASURE_EVERY = timedelta(minutes=5)
_TEND_EVERY_S = 1.0


class Session:
    """Runs from construction until `close`, whether or not a page is open."""

    def __init__(
        self,
        calibration: Calibration,
        environment: Environment,
        changed: Callable[[], None],
        watched: Callable[[], bool],
    ) -> None:
        self.calibration = calibration
        self.environment = environment
        self.changed = changed
        self.sensor = Sensor(calibration, environment, changed)
        self.references = References(calibration, environment, changed)
        self.worker = Worker(self._idle, changed)
        self.step = Step(calibration.preferences.get("step", Step.SENSOR))
        self._watched = watched
        self._measured: datetime | None = None
        self._tasks = [
            asyncio.create_task(self.worker.run()),
            asyncio.create_task(self._keep_meter_true()),
            asyncio.create_task(self._keep_fetching()),
        ]

    async def close(self, *, clear_meter: bool) -> None:
        """Stop, and release the devices. Clear the meter if someone else may pick it up."""
        for task in self._tasks:
            task.cancel()
        await asyncio.wait(self._tasks)
        if clear_meter and self.sensor.device:
            await self.sensor.routine.clear(self.sensor.device)
        await self.sensor.close()
        await self.references.close()

    def plan(self) -> Plan:
        """The calibration day so far, and what is left of it."""
        now = self.environment.clock.now()
        return plan_for(self.calibration, now, finger_sticks=self.references.finger_sticks)

    def upcoming(self) -> tuple[Moment, ...]:
        """The measurements that the calibration day, or the renewal, still needs."""
        if self.step is not Step.RENEWAL:
            return self.plan().upcoming
        renewal = renewal_of(self.calibration, self.environment.clock.now())
        return renewal.upcoming if renewal else ()

    def showing(self) -> Estimate | None:
        """What the page may show now: a recent value, why there is none, and any warning."""
        meter = self.sensor.device
        return self.calibration.showing(
            self.environment.clock.now(), meter.identity if meter else None
        )

    def go(self, step: Step) -> None:
        """Move to a step, abandoning any job."""
        if step is not Step.SENSOR and self.sensor.address is None:
            raise InputError("Connect a sensor first.")
        if step in (Step.PLACEMENT, Step.DAY) and self.references.source is None:
            raise InputError("Choose a reference first.")
        if (step is Step.VERDICT or step.estimates) and self.calibration.profile is None:
            raise InputError("Finish the calibration day first.")
        self.worker.notice = None
        self._arrive(step)
        self.worker.stop()

    def start_measuring(self) -> None:
        """Take one measurement in the background."""
        if not self.step.measures:
            raise InputError("Finish setting up before you measure.")
        self.start("measuring", self.measure)

    def start(self, activity: str, work: Work) -> None:
        """Run a job in the background."""
        self.worker.submit(activity, partial(self._paced, activity, work))

    async def measure(self) -> None:
        """A calibration measurement or, in daily use, an estimate that goes to the meter too."""
        self._measured, profile = self.environment.clock.now(), self.calibration.profile
        daily = profile if self.step.estimates else None
        seconds = daily.window_s if daily else self.environment.measurement_s
        try:
            recording = await self.sensor.record(seconds, self._set_progress)
        except DeviceError as error:  # The sensor reports the cause for as long as it lasts.
            raise DeviceError("The sensor was lost during that measurement. Try again.") from error
        if daily:
            async with self.sensor.reached() as device:
                await self.sensor.routine.answer(device, recording)
            if self.step is Step.RENEWAL:
                self.references.expect_reading()
            return
        problem = (await self.sensor.routine.keep(recording)).problem
        if problem is None:
            self.references.expect_reading()
        self.worker.tell(problem or "Measurement saved.", problem=problem is not None)

    async def fit(self, *, renewing: bool = False) -> None:
        """Fit on the day's pairs, or on the checks since too, and go on to the verdict."""
        if not self.references.finger_sticks:
            await self.references.fetch_if_wanted(at_once=True)
        fit = partial(renew, self.calibration, self.environment.clock.now())
        await asyncio.to_thread(fit if renewing else self.calibration.fit)
        self._arrive(Step.VERDICT)

    def _arrive(self, step: Step) -> None:
        self.calibration.set_preferences(step=step)
        self.step = step

    def _set_progress(self, share: float) -> None:
        self.worker.progress = min(share, 1.0)

    async def _paced(self, activity: str, work: Work) -> None:
        self.environment.pace(activity)
        try:
            await work()
        finally:
            self.environment.pace(None)

    async def _idle(self) -> None:
        if self.sensor.address is None:
            await asyncio.Event().wait()
        elif self.step is Step.PLACEMENT and self._watched():
            await self._paced("watching", self.sensor.watch)
        else:
            await self.sensor.wait_for_turn(self._rest)
            self.start_measuring()

    async def _rest(self) -> None:
        """Until daily use is to measure by itself. Sleeping on the demo's clock would move it."""
        while True:
            await asyncio.sleep(_TEND_EVERY_S)
            now = self.environment.clock.now()
            due = self._measured is None or abs(now - self._measured) >= _MEASURE_EVERY
            if due and self.step.estimates and self.calibration.preferences.get("continuous"):
                return

    async def _keep_meter_true(self) -> None:
        while True:
            await asyncio.sleep(_TEND_EVERY_S)
            if self.sensor.device and not self.sensor.problem:
                with suppress(GlucopulseError):  # A busy store must not end this task.
                    await self.sensor.routine.update(self.sensor.device, reconnect=False)

    async def _keep_fetching(self) -> None:
        while True:
            await self.references.fetch_if_wanted()
            await asyncio.sleep(_TEND_EVERY_S)
