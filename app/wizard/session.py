"""One person's way through the wizard. All that must survive a kill is in their calibration."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, time, timedelta
from functools import partial

from glucopulse.app.wizard.environment import Environment
from glucopulse.app.wizard.references import References
from glucopulse.app.wizard.sensor import Sensor
from glucopulse.app.wizard.steps import Step
from glucopulse.app.wizard.worker import Work, Worker
from glucopulse.calibration import Calibration
from glucopulse.calibration.daily import standing_refusal
from glucopulse.calibration.planner import USUAL_MEALS, Plan, plan_day
from glucopulse.sdk import DeviceError, Estimate, InputError, Recording

_MEASURE_EVERY = timedelta(minutes=5)
_TEND_EVERY_S = 1.0


class Session:
    """Runs from construction until `close`, whether or not a page is open.

    `displayed` is the estimate that the meter last acknowledged.
    """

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
        self.displayed: Estimate | None = None
        self._watched = watched
        self._measured: datetime | None = None
        self._tasks = [
            asyncio.create_task(self.worker.run()),
            asyncio.create_task(self._keep_measuring()),
            asyncio.create_task(self._keep_fetching()),
        ]

    async def close(self, *, clear_meter: bool) -> None:
        """Stop, and release the devices. Clear the meter if someone else may pick it up."""
        for task in self._tasks:
            task.cancel()
        await asyncio.wait(self._tasks)
        if clear_meter and self.displayed:
            await self.sensor.clear(self.displayed)
        await self.sensor.close()
        await self.references.close()

    @property
    def meals(self) -> dict[str, time]:
        """When this person usually eats."""
        chosen = self.calibration.preferences.get("meals", {})
        return USUAL_MEALS | {meal: time.fromisoformat(at) for meal, at in chosen.items()}

    def plan(self) -> Plan:
        """The calibration day so far, and what is left of it."""
        run, profile = self.calibration.current_run, self.calibration.profile
        taken = [
            m.time
            for m in self.calibration.measurements()
            if m.time and m.for_calibration and not (m.problem or m.excluded)
        ]
        fitted_to = profile.last_pair if profile and run and run.fits else None
        return plan_day(
            self.meals,
            taken,
            self.environment.clock.now(),
            finger_sticks=self.references.finger_sticks,
            fitted_on=sum(time <= fitted_to for time in taken) if fitted_to else 0,
        )

    def standing_refusal(self) -> Estimate | None:
        """The refusal that any measurement would get now, if there is one."""
        device = self.sensor.device
        device_id = device.identity if device else None
        return standing_refusal(self.calibration.profile, self.environment.clock.now(), device_id)

    def go(self, step: Step) -> None:
        """Move to a step, abandoning any job."""
        if step is not Step.SENSOR and self.sensor.address is None:
            raise InputError("Connect a sensor first.")
        if step in (Step.PLACEMENT, Step.DAY) and self.references.source is None:
            raise InputError("Choose a reference first.")
        if step in (Step.VERDICT, Step.DAILY) and self.calibration.profile is None:
            raise InputError("Finish the calibration day first.")
        self.worker.notice = None
        self._arrive(step)
        self.worker.stop()

    def start_measuring(self) -> None:
        """Take one measurement in the background."""
        if self.step not in (Step.DAY, Step.DAILY):
            raise InputError("Finish setting up before you measure.")
        self.start("measuring", self.measure)

    def start(self, activity: str, work: Work) -> None:
        """Run a job in the background."""

        async def paced() -> None:
            self.environment.pace(activity)
            try:
                await work()
            finally:
                self.environment.pace(None)

        self.worker.submit(activity, paced)

    async def measure(self) -> None:
        """A calibration measurement or, in daily use, an estimate that goes to the meter too."""
        self._measured, profile = self.environment.clock.now(), self.calibration.profile
        daily = profile if self.step is Step.DAILY else None
        seconds = daily.window_s if daily else self.environment.measurement_s
        try:
            recording = await self.sensor.record(seconds, self._set_progress)
        except DeviceError as error:  # The sensor reports the cause for as long as it lasts.
            raise DeviceError("The sensor was lost during that measurement. Try again.") from error
        if daily:
            estimate = await asyncio.to_thread(self._estimate, recording)
            self.sensor.gain_is_set &= estimate.has_result
            self.changed()
            await self._show(estimate)
            return
        problem = (await asyncio.to_thread(self.calibration.add_measurement, recording)).problem
        self.sensor.gain_is_set &= problem is None
        if problem is None:
            self.references.expect_reading()
        self.worker.tell(problem or "Measurement saved.", problem=problem is not None)

    async def fit(self) -> None:
        """Fit on the day's pairs, and go on to the verdict."""
        if not self.references.finger_sticks:
            await self.references.fetch_if_wanted(at_once=True)
        await asyncio.to_thread(self.calibration.fit)
        self._arrive(Step.VERDICT)

    def _arrive(self, step: Step) -> None:
        self.calibration.set_preferences(step=step)
        self.step = step

    def _set_progress(self, share: float) -> None:
        self.worker.progress = min(share, 1.0)

    def _estimate(self, recording: Recording) -> Estimate:
        estimate = self.calibration.estimate(recording)
        self.calibration.review()  # A spot check's reference comes before its measurement.
        return self.standing_refusal() or estimate

    async def _show(self, estimate: Estimate) -> None:
        with suppress(DeviceError):  # The sensor reports it, and the page still has the value.
            self.displayed = estimate if await self.sensor.show(estimate) else None

    async def _idle(self) -> None:
        if self.sensor.address is None:
            await asyncio.Event().wait()
        elif self.step is Step.PLACEMENT and self._watched():
            self.environment.pace("watching")
            try:
                await self.sensor.watch()
            finally:
                self.environment.pace(None)
        else:
            await self.sensor.wait_for_press()
            self.start_measuring()

    async def _keep_measuring(self) -> None:
        """Measure at intervals if asked to, and clear the meter of a discredited value."""
        while True:
            await asyncio.sleep(_TEND_EVERY_S)
            if self.step is not Step.DAILY or self.worker.activity:
                continue
            now = self.environment.clock.now()
            due = self._measured is None or abs(now - self._measured) >= _MEASURE_EVERY
            if (
                self.displayed
                and self.displayed.has_result
                and (refusal := self.standing_refusal())
            ):
                self.displayed = None
                self.start("updating", partial(self._show, refusal))
            elif due and self.calibration.preferences.get("continuous"):
                self.start_measuring()

    async def _keep_fetching(self) -> None:
        while True:
            await self.references.fetch_if_wanted()
            await asyncio.sleep(_TEND_EVERY_S)
