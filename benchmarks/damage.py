"""How often a damaged recording gets `ok` and a wrong number, on real Hb-PPG pulses.

Each person's one recording is cut into a calibration day and later days, with a planted glucose
effect and changes of LED output and perfusion. This tests the software, not accuracy in people.
"""

import argparse
import tempfile
from collections import Counter, defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.measure import real_data
from benchmarks.planted_effect import planted
from glucopulse.app.output import print_table
from glucopulse.calibration import Calibration, Estimator, Store
from glucopulse.emulators.damage import DAMAGES, damaged
from glucopulse.sdk import Estimate, InputError, Recording
from glucopulse.sdk.files import read_recording

_EFFECT = "940 nm pulse 20% deeper"
_FIRST_DAY = 48
_WRONG = 0.2
_SIZES = {
    "baseline-step": (0.03, 0.4),
    "gain-step": (1.1, 2),
    "wrap": (0.97, 1.6),
    "looping-buffer": (16, 512),
    "ambient-light": (0.05, 1),
    "flicker": (0.1, 1),
}


def spoilt(recording: Recording, kind: str, random: np.random.Generator) -> Recording:
    """One damage, of a random size and sign, in a random channel and from a random moment."""
    size = float(np.exp(random.uniform(*np.log(_SIZES[kind])))) if kind in _SIZES else None
    if size and kind.endswith("-step") and random.random() < 0.5:
        size = 1 / size if kind == "gain-step" else -size
    midway = kind.endswith("-step") or random.random() < 0.25
    return damaged(
        recording,
        kind,
        at=midway * random.uniform(0.1, 0.9) * recording.duration_s,
        size=size,
        channel=random.choice([channel.name for channel in recording.channels]),
        flicker_hz=random.uniform(0.6, 3),
    )


def _is_wrong(seen: Estimate, clean: Estimate) -> bool:
    assert clean.glucose_mg_dl is not None
    return seen.status == "ok" and abs((seen.glucose_mg_dl or 0) / clean.glucose_mg_dl - 1) > _WRONG


def _trial(
    source: Recording, seed: int, columns: slice, store: Store, counts: dict[str, Counter[str]]
) -> bool:
    """Add one person's later days to the counts, if the calibration is verified."""
    days = [
        (replace(r, start=e.time, channels=r.channels[columns], values=r.values[:, columns]), e)
        for r, e, _ in planted(source, _EFFECT, seed)
    ]
    calibration, random = Calibration(str(seed), store), np.random.default_rng(seed)
    for recording, example in days[:_FIRST_DAY]:
        calibration.add_measurement(recording, example)
    try:
        profile = calibration.fit()
    except InputError:
        return False
    if not profile.verified:
        return False
    without_light = Estimator(replace(profile, light=None))
    for number, (recording, _) in enumerate(days[_FIRST_DAY:-8:3]):
        clean = calibration.estimate(recording)
        counts["clean"].update(n=1, ok=clean.status == "ok")
        for kind in DAMAGES[number % 3 :: 3] if clean.status == "ok" else ():
            bad = spoilt(recording, kind, random)
            seen = calibration.estimate(bad)
            unaided = seen if seen.status == "ok" else without_light.estimate(bad)
            wrong = {"wrong": _is_wrong(seen, clean), "unaided": _is_wrong(unaided, clean)}
            for row in (kind, "every damage"):
                counts[row].update(n=1, ok=seen.status == "ok", **wrong)
    return True


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=12)
    parser.add_argument("--development", action="store_true", help="The other half of the people.")
    parser.add_argument("--two-channels", action="store_true", help="Only 660 and 940 nm.")
    chosen = parser.parse_args()
    columns = slice(None, None, 3 if chosen.two_channels else 1)
    files = sorted((real_data() / "hb-ppg").glob("[0-9]*.csv"), key=lambda file: int(file.stem))
    recordings = [read_recording(f, rate_hz=200) for f in files[not chosen.development :: 2]]
    long = [recording for recording in recordings if recording.duration_s > 50]
    places = np.unique(np.linspace(0, len(long) - 1, chosen.people).astype(int)).tolist()
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    with tempfile.TemporaryDirectory() as folder:
        store = Store(Path(folder) / "store.sqlite")
        verified = sum(_trial(long[place], place, columns, store, counts) for place in places)
    print(f"{verified} of {len(places)} calibrations were verified.")
    print_table(
        ("Recordings", "Count", "ok", "ok and wrong", "The same without the calibration's light"),
        [
            (kind, *(str(counts[kind][key]) for key in ("n", "ok", "wrong", "unaided")))
            for kind in ("clean", *DAMAGES, "every damage")
        ],
    )


if __name__ == "__main__":
    main()
