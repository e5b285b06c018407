"""Synthetic studies of virtual people, for trying methods with no data."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from glucopulse.emulators.person import CGM_LAG_S, DAY_S, HOUR_S, VirtualPerson
from glucopulse.emulators.sensors import SENSORS
from glucopulse.sdk.errors import InputError, UnusableSignalError
from glucopulse.sdk.methods import Example, Method
from glucopulse.sdk.support.progress import Progress, no_progress
from glucopulse.sdk.values.recording import Recording

FIRST_MORNING = datetime(2026, 1, 5, 7, tzinfo=UTC)
WAKING_S = 14 * HOUR_S


@dataclass(frozen=True)
class StudyPlan:
    """Who is measured, with what and how often. Days after the first have `later_per_day`."""

    sensor: str = "meter"
    people: int = 1
    days: int = 3
    per_day: int = 24
    later_per_day: int | None = None
    seconds: float = 30
    effect: float = 1.0
    seed: int = 0

    def __post_init__(self) -> None:
        if self.sensor not in SENSORS:
            raise InputError(f"There is no sensor {self.sensor!r}. Choose: {', '.join(SENSORS)}.")

    def starts_s(self) -> list[float]:
        """When each of one person's measurements begins, in seconds from the first morning."""
        counts = [self.per_day] + [self.later_per_day or self.per_day] * (self.days - 1)
        return [
            day * DAY_S + 60 * round(start / 60)
            for day, count in enumerate(counts)
            for start in np.linspace(0, WAKING_S, count)
        ]

    def measurements(self) -> Iterator[tuple[Recording, Example]]:
        """Each recording, with an example that has its CGM reference but no features."""
        for number in range(self.people):
            person = VirtualPerson(self.seed + number, self.effect)
            for start_s in self.starts_s():
                recording = SENSORS[self.sensor].recording(
                    person, start_s, self.seconds, FIRST_MORNING
                )
                middle = np.array([start_s + self.seconds / 2])
                meals = person.meals(middle)[0]
                example = Example(
                    {},
                    subject=f"virtual-{self.seed + number}",
                    time=recording.start,
                    glucose_mg_dl=float(person.cgm(middle + CGM_LAG_S)[0]),
                    meal_time=FIRST_MORNING + timedelta(seconds=int(meals[meals <= middle].max())),
                )
                yield recording, example


def emulated_examples(method: Method, **plan: Any) -> list[Example]:
    """The usable measurements of a `StudyPlan` as examples, with no file in between."""
    examples = []
    for recording, example in StudyPlan(**plan).measurements():
        try:
            examples.append(replace(example, features=method.extract(recording)))
        except UnusableSignalError:
            continue
    return examples


def write_study(folder: Path, *, progress: Progress = no_progress, **plan: Any) -> Path:
    """Write the recordings of a `StudyPlan` and their `study.csv`, and return that file's path."""
    from glucopulse.sdk.files import write_recording, write_table

    study_plan, study = StudyPlan(**plan), folder / "study.csv"
    if study.exists():
        raise InputError(f"{study} exists already. Choose a new folder.")
    folder.mkdir(parents=True, exist_ok=True)
    total = study_plan.people * len(study_plan.starts_s())
    rows = []
    for done, (recording, example) in enumerate(study_plan.measurements(), 1):
        assert example.time is not None
        assert example.meal_time is not None
        name = f"{example.subject}-{done:04d}.csv"
        write_recording(recording, folder / name)
        times = example.time.isoformat(), example.meal_time.isoformat()
        rows.append([name, example.subject, *times, example.glucose_mg_dl, "yes"])
        progress("Writing recordings", done, total)
    header = ["recording", "subject", "time", "meal_time", "glucose_mg_dl", "emulated"]
    write_table(study, header, rows)
    return study
