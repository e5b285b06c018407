"""The demo's environment: emulated devices, a store of its own, and a clock that can skip ahead."""

import asyncio
import json
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from glucopulse.app.demo_person import DemoPerson
from glucopulse.app.wizard.environment import Environment
from glucopulse.calibration import Store
from glucopulse.sdk import Address, Clock, Found, InputError
from glucopulse.sdk.devices.scanning import Scan

_CLOCK_FORMAT = 1
_MORNING_HOUR = 7
_SPEEDS = {"watching": 1.25, "playing": 0.0}
_USUAL_SPEED = 12.0
_SAVE_EVERY_S = 20.0
# More than can pass between two saves, so that a kill never turns the clock back.
_RESUME_LATER_S = 90.0
_IN_REACH = (
    Found("meter://EMU-0001", "Emulated meter"),
    Found("glucometer://EMU-STICK", "Emulated finger-stick meter"),
    Found("cgm://EMU-CGM", "Emulated Bluetooth CGM"),
)


class DemoEnvironment(Environment):
    """Every address leads to an emulator, and all of them measure one virtual person."""

    measurement_s = 30.0
    knows_logins = True

    def __init__(self, *chosen: Any, **named: Any) -> None:
        """Takes the fields of `DemoPerson`."""
        who = self.who = DemoPerson(*chosen, **named)
        self.person = who.create()
        folder = who.folder
        folder.mkdir(parents=True, exist_ok=True)
        self._clock_file = folder / "clock.json"
        self._activity: str | None = None
        super().__init__(Store(folder / "store.sqlite"), _resumed_clock(self._clock_file))
        self._save()

    async def scan(self) -> Scan:
        return Scan(_IN_REACH, ())

    def locate(self, address: Address) -> Address:
        kind = address.target if address.scheme == "emu" else address.scheme.partition("+")[0]
        return Address("emu", kind).with_options(**self.who.options)

    def keep_login(self, address: str, login: Mapping[str, str] | None) -> None:
        """The keyring holds real logins, so the demo leaves it alone."""

    def pace(self, activity: str | None) -> None:
        self._activity = activity
        self.clock.speed = _SPEEDS.get(activity or "", _USUAL_SPEED)
        self._save()

    async def keep_time(self) -> None:
        """This clock moves only while a device measures. In between, let values grow old."""
        while True:
            await asyncio.sleep(1)
            if self._activity is None:
                self.clock.skip(1)
            if self.clock.elapsed() - self._saved_s > _SAVE_EVERY_S:
                self._save()

    def skip_to(self, time: datetime) -> None:
        """Jump ahead, unless that time has come already."""
        self.clock.skip((time - self.clock.now()).total_seconds())
        self._save()

    def finger_stick(self, time: datetime) -> float:
        """What the virtual person's finger-stick meter reads, in mg/dL."""
        second = (time - self.clock.started).total_seconds() // 60 * 60  # Steady while it is read.
        return float(self.person.finger_stick(np.array([second]))[0])

    def _save(self) -> None:
        self._saved_s = self.clock.elapsed()
        started = self.clock.started.isoformat()
        draft = self._clock_file.with_suffix(".new")
        draft.write_text(
            json.dumps({"format": _CLOCK_FORMAT, "started": started, "elapsed_s": self._saved_s})
        )
        draft.replace(self._clock_file)


def _resumed_clock(path: Path) -> Clock:
    if not path.exists():
        morning = datetime.now().replace(hour=_MORNING_HOUR, minute=0, second=0, microsecond=0)  # noqa: DTZ005
        return Clock(morning.astimezone(), _USUAL_SPEED)
    try:
        saved = json.loads(path.read_text())
        clock = Clock(datetime.fromisoformat(saved["started"]), _USUAL_SPEED)
        clock.skip(saved["elapsed_s"] + _RESUME_LATER_S)
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"The demo's clock is damaged. Delete {path.parent} to start the demo again."
        ) from error
    return clock
