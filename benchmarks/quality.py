"""The quality check on phone-camera pulses (BUT PPG), and irregular rhythms (Liu et al. 2022).

Thresholds were set on every second person, in the order of their names. These are the others.
"""

import csv
import gzip
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from benchmarks.measure import real_data
from glucopulse.app.output import print_table
from glucopulse.sdk import Channel, ChannelKind, Recording
from glucopulse.sdk.features import Analysis, analyze_recording
from glucopulse.sdk.values.arrays import Floats

_SHAPE = ("skewness/ppg", "second_harmonic", "reflection_height")


def _analyzed(x: Floats, rate_hz: float) -> Analysis:
    return analyze_recording(Recording((Channel("ppg", ChannelKind.PPG),), x[:, None], rate_hz))


def _held_out(people: Iterable[str]) -> set[str]:
    return set(sorted(set(people))[1::2])


def _share(flags: Iterable[object]) -> str:
    found = [bool(flag) for flag in flags]
    return f"{sum(found)} of {len(found)} ({np.mean(found):.1%})"


def but_ppg(data: Path) -> None:
    with (data / "but-ppg" / "labels.csv").open() as file:
        labels = list(csv.DictReader(file))
    people, reds = (
        _held_out(row["subject"] for row in labels),
        np.load(data / "but-ppg" / "ppg.npz")["rgb"][:, :, 0],
    )
    rows = []
    for name, good in (("good", "1"), ("bad", "0")):
        accepted, clear, right = [], [], []
        for row, red in zip(labels, reds, strict=True):
            if row["subject"] in people and row["good"] == good:
                result = _analyzed(red, 30).channels[0]
                accepted.append(result.usable)
                clear.append(result.usable and result.quality and not result.quality.beats.faint)
                if result.heart_rate_bpm:
                    right.append(abs(result.heart_rate_bpm - float(row["ecg_hr_bpm"])) <= 5)
        rows.append((name, _share(accepted), _share(clear), _share(right)))
    print_table(("Label", "Accepted", "Without faint pulses", "Rate within 5 of the ECG's"), rows)


def rhythms(data: Path) -> None:
    with gzip.open(data / "ppg-arrhythmia" / "segments.csv.gz", "rt") as file:
        segments = list(csv.reader(file))[1:]
    people = _held_out(row[0] for row in segments)
    results: dict[str, list[Analysis]] = defaultdict(list)
    shapes: dict[str, dict[str, list[list[float]]]] = defaultdict(lambda: defaultdict(list))
    for person, rhythm, _, *samples in segments:
        if person in people:
            results[rhythm].append(analysis := _analyzed(np.array(samples, float), 100))
            if analysis.features:
                shapes[rhythm][person].append([analysis.features[name] for name in _SHAPE])
    usual = {person: np.median(rows, axis=0) for person, rows in shapes["sinus"].items()}
    rows = []
    for rhythm, analyses in results.items():
        apart = [np.abs(own - usual[p]) for p, own in shapes[rhythm].items() if p in usual]
        channels = [analysis.channels[0] for analysis in analyses]
        rows.append((
            rhythm,
            _share(channel.usable for channel in channels),
            _share(channel.irregular for channel in channels if channel.usable),
            *(f"{value:.3f}" for value in np.median(np.vstack(apart), axis=0)),
        ))  # fmt: skip
    print("The last columns are the median distance from the same person's usual sinus value.")
    print_table(("Rhythm", "Usable", "Called irregular", *_SHAPE), rows)


if __name__ == "__main__":
    but_ppg(real_data())
    rhythms(real_data())
