"""Quick methods, and small studies on disk for them."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import ClassVar

import numpy as np

from benchmarks.verdicts import LeastSquares, Line
from glucopulse.sdk.errors import UnusableSignalError
from glucopulse.sdk.methods import Example, GlucoseClass, Model, Predictions

MORNING = datetime(2026, 3, 2, 7, tzinfo=UTC)


@dataclass(frozen=True)
class Level(LeastSquares):
    """Reads glucose from a recording's mean, and refuses a flat one."""

    deaf: bool = False

    def extract(self, recording):
        if np.ptp(recording.values) == 0:
            raise UnusableSignalError("The signal is flat.")
        return {"x": np.zeros(1)} if self.deaf else super().extract(recording)

    def ablations(self):
        return {"deaf": Level(deaf=True)}


@dataclass(frozen=True)
class Nearest(Level):
    """Answers the class whose mean level is nearest."""

    name: ClassVar[str] = "nearest"
    classifies: ClassVar[bool] = True

    def label_of(self, example):
        return example.label or ("high" if example.glucose_mg_dl >= 130 else "normal")

    def fit(self, examples, **unused):
        labels = np.array([self.label_of(example) for example in examples])
        levels = np.array([example.features["x"][0] for example in examples])
        return Centres({str(label): levels[labels == label].mean() for label in np.unique(labels)})


class Centres(Model):
    def __init__(self, centres):
        self.classes = tuple(GlucoseClass(label) for label in centres)
        self.centres = np.array(list(centres.values()))

    def predict(self, examples):
        levels = np.array([example.features["x"][:1] for example in examples])
        nearest = np.abs(levels - self.centres).argmin(axis=1)
        unfamiliar = np.zeros(len(examples), dtype=bool)
        return Predictions(unfamiliar, probabilities=np.eye(len(self.centres))[nearest])

    def state(self):
        return {"centres": self.centres}


@dataclass(frozen=True)
class NamedLine(LeastSquares):
    """A straight line through features that go by name."""

    def fit(self, examples, **unused):
        plain = [replace(e, features={"x": e.features["values"]}) for e in examples]
        return ByName(super().fit(plain).weights)


class ByName(Line):
    def predict(self, examples):
        return super().predict([Example({"x": e.features["values"]}) for e in examples])


def write_level(path, values):
    path.write_text("ppg\n" + "\n".join(f"{value:.3f}" for value in values))


def toy_study(folder, people=1, days=6, per_day=8, names=None, classes=None):
    """A study whose recordings lie near their glucose value. Returns its path."""
    rng = np.random.default_rng(0)
    rows = [f"recording,subject,time,{'class' if classes else 'glucose_mg_dl'},rate_hz"]
    for person in names or [f"p{number}" for number in range(people)]:
        for day, slot in np.ndindex(days, per_day):
            glucose, name = rng.uniform(75, 200), f"{len(rows) + 1}.csv"
            write_level(folder / name, glucose + rng.normal(0, 20, 16))
            time = MORNING + timedelta(days=day, hours=slot * 14 / per_day)
            reference = classes[int(glucose >= 130)] if classes else f"{glucose:.0f}"
            rows.append(f"{name},{person},{time.isoformat()},{reference},100")
    (folder / "study.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")
    return folder / "study.csv"
