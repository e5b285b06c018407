"""One thing at a time for the sensor: a job that the user asked for, or else an idle routine."""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any, TypeAlias

from glucopulse.sdk import GlucopulseError, InputError

Work: TypeAlias = Callable[[], Coroutine[Any, Any, None]]

_REST_AFTER_FAILURE_S = 3.0
_FAULT = "Something went wrong. Your data is safe; the terminal has the details."
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Notice:
    """How the last job went."""

    text: str
    problem: bool = False


class Worker:
    """`activity` names the running job, and `progress` is its share done, where that is known."""

    def __init__(self, idle: Work, changed: Callable[[], None]) -> None:
        self.activity: str | None = None
        self.progress: float | None = None
        self.notice: Notice | None = None
        self._idle = idle
        self._changed = changed
        self._next: Work | None = None
        self._task: asyncio.Task[None] | None = None

    def submit(self, activity: str, work: Work) -> None:
        """Start a job in place of the idle routine."""
        if self.activity:
            raise InputError("Wait until this has finished, or stop it.", reason="busy")
        self.activity, self.progress, self.notice, self._next = activity, None, None, work
        self._interrupt()

    def stop(self) -> None:
        """Abandon the job, if there is one, and start the idle routine afresh."""
        if self._next:
            self.activity = self._next = None
        self._interrupt()

    def tell(self, text: str, *, problem: bool = False) -> None:
        """Leave a notice for the page."""
        self.notice = Notice(text, problem)
        self._changed()

    async def run(self) -> None:
        """Work until cancelled."""
        try:
            while True:
                job, self._next = self._next, None
                self._task = asyncio.create_task(self._do(job) if job else self._wait())
                await asyncio.wait([self._task])
                if job:
                    self.activity = self.progress = None
                    self._changed()
        finally:
            if self._task:
                self._interrupt()
                await asyncio.wait([self._task])

    def _interrupt(self) -> None:
        # A second cancellation would cut short the clean-up that stops the device.
        if self._task and not self._task.cancelling():
            self._task.cancel()
        self._changed()

    async def _do(self, job: Work) -> None:
        try:
            await job()
        except GlucopulseError as error:
            self.tell(str(error), problem=True)
        except Exception:
            _log.exception("The wizard failed while %s.", self.activity)
            self.tell(_FAULT, problem=True)

    async def _wait(self) -> None:
        try:
            await self._idle()
        except Exception as error:  # The sensor reports its own trouble, and is tried again.
            if not isinstance(error, GlucopulseError):
                _log.exception("The wizard failed while idle.")
            await asyncio.sleep(_REST_AFTER_FAILURE_S)
