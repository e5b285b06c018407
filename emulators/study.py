"""Synthetic studies of virtual people, for trying methods with no data."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from glucopulse.emulators.person import (
    CGM_LAG_S,
    DAY_S,
    HOUR_S,
    PERSON_OPTIONS,
    PersonOptions,
    VirtualPerson,
)
from glucopulse.emulators.sensors import SENSORS
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.errors import InputError, UnusableSignalError
from glucopulse.sdk.methods import Example, Method
from glucopulse.sdk.support.progress import Progress, no_progress
from glucopulse.sdk.values.channels import ChannelKind
from glucopulse.sdk.values.recording import Recording

FIRST_MORNING = datetime(2026, 1, 5, 7, tzinfo=UTC)
WAKING_S = 14 * HOUR_S

_SITES = ("finger", "earlobe", "wrist")
_DEEPER_PULSE = 0.1
_CHOICES = {"reference": ("cgm", "stick"), "assign": ("in-turn", "by-glucose")}
_MOST = {"meters": 10, "sites": len(_SITES)}


@dataclass(frozen=True)
class StudyPlan(PersonOptions):
    """Who is measured, with what and how often. Days after the first have `later_per_day`.

    `person` may list several kinds, which people take in turn. Each person keeps to one of
    `meters` and of `sites`; `assign="by-glucose"` gives the later ones to higher glucose.
    """

    sensor: str = "meter"
    people: int = 1
    days: int = 3
    per_day: int = 24
    later_per_day: int | None = None
    seconds: float = 30
    effect: float = 1.0
    seed: int = 0
    reference: str = "cgm"
    meters: int = 0
    sites: int = 0
    assign: str = "in-turn"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sensor not in SENSORS:
            raise InputError(f"There is no sensor {self.sensor!r}. Choose: {', '.join(SENSORS)}.")
        given = Address("emu", "study").with_options(
            **{name: getattr(self, name) for name in (*_CHOICES, *_MOST)}
        )
        for name, choices in _CHOICES.items():
            object.__setattr__(self, name, given.choice(name, choices, ""))
        for name, most in _MOST.items():
            object.__setattr__(self, name, given.integer(name, 0, at_most=most))

    def persons(self) -> list[VirtualPerson]:
        """The people, who know their true glucose, meals and activity."""
        options, kinds = {n: getattr(self, n) for n in PERSON_OPTIONS}, self.person.split(",")
        return [
            VirtualPerson(self.seed + n, self.effect, **options | {"person": kinds[n % len(kinds)]})
            for n in range(self.people)
        ]

    def starts_s(self) -> list[float]:
        """When each of one person's measurements begins, in seconds from the first morning."""
        counts = [self.per_day] + [self.later_per_day or self.per_day] * (self.days - 1)
        return [
            day * DAY_S + 60 * round(start / 60)
            for day, count in enumerate(counts)
            for start in np.linspace(0, WAKING_S, count)
        ]

    def measurements(self) -> Iterator[tuple[Recording, Example]]:
        """Each recording, with an example that has its reference but no features."""
        persons = self.persons()
        meters, sites = (self._assigned(persons, count) for count in (self.meters, self.sites))
        for number, (person, meter, site) in enumerate(zip(persons, meters, sites, strict=True)):
            for start_s in self.starts_s():
                recording = SENSORS[self.sensor].recording(
                    person, start_s, self.seconds, FIRST_MORNING
                )
                middle = start_s + self.seconds / 2
                meal_s = person.last_meal(middle)
                example = Example(
                    {},
                    subject=f"virtual-{self.seed + number}",
                    time=recording.start,
                    glucose_mg_dl=self._reference(person, middle),
                    meal_time=None if meal_s is None else FIRST_MORNING + timedelta(0, int(meal_s)),
                    meter=f"meter-{meter + 1}" if self.meters else None,
                    site=_SITES[site] if self.sites else None,
                )
                yield _deepened(_deepened(recording, -1, meter), 0, site), example

    def _reference(self, person: VirtualPerson, second: float) -> float:
        if self.reference == "stick":
            return float(person.finger_stick(np.array([second]))[0])
        return float(person.cgm(np.array([second + CGM_LAG_S]))[0])

    def _assigned(self, persons: list[VirtualPerson], count: int) -> list[int]:
        if self.assign == "in-turn" or not count:
            return [number % max(count, 1) for number in range(self.people)]
        means = [person.glucose(np.array(self.starts_s(), float)).mean() for person in persons]
        return [int(rank) * count // self.people for rank in np.argsort(np.argsort(means))]


def plan_options(address: Address) -> dict[str, Any]:
    """The options of an address that a `StudyPlan` takes as text and checks itself."""
    return {k: v for k, v in address.options.items() if k in {*PERSON_OPTIONS, *_CHOICES, *_MOST}}


def _deepened(recording: Recording, which: int, steps: int) -> Recording:
    """With one PPG channel's pulse deeper, which is how meters and sites are assumed to differ."""
    columns = recording.columns(ChannelKind.PPG)
    if not (steps and columns):
        return recording
    values = recording.values.copy()
    light = values[:, columns[which]]
    light += steps * _DEEPER_PULSE * (light - light.mean())
    if recording.channels[columns[which]].wavelength_nm:
        light.round(out=light)
    return replace(recording, values=values)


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
    measurements = study_plan.measurements()
    first = list(islice(measurements, 1))  # So that a bad option leaves no folder behind.
    folder.mkdir(parents=True, exist_ok=True)
    labels = [name for name in ("meter", "site") if getattr(study_plan, f"{name}s")]
    total = study_plan.people * len(study_plan.starts_s())
    rows = []
    for done, (recording, example) in enumerate(chain(first, measurements), 1):
        assert example.time is not None
        name = f"{example.subject}-{done:04d}.csv"
        write_recording(recording, folder / name)
        times = example.time.isoformat(), example.meal_time.isoformat() if example.meal_time else ""
        worn = (getattr(example, label) for label in labels)
        rows.append([name, example.subject, *times, example.glucose_mg_dl, "yes", *worn])
        progress("Writing recordings", done, total)
    header = ["recording", "subject", "time", "meal_time", "glucose_mg_dl", "emulated", *labels]
    write_table(study, header, rows)
    return study
