"""The virtual person beside real people, each measured in the same way."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.measure import best_seconds, real_data
from glucopulse.emulators.person import DAY_S, VirtualPerson
from glucopulse.emulators.sensors import SENSORS
from glucopulse.emulators.study import FIRST_MORNING
from glucopulse.sdk import Recording, UnusableSignalError
from glucopulse.sdk.features import pulse_features
from glucopulse.sdk.files import read_recording
from glucopulse.sdk.signal.filters import band_pass
from glucopulse.sdk.values.arrays import Floats

# The person was fitted on seeds below 1000.
SEEDS = range(1000, 1060)
GROUPS = {
    "healthy": ("No diabetes", "healthy"),
    "prediabetic": ("Prediabetes", "prediabetes"),
    "type2": ("T2D", "type2"),
    "type1": ("T1D", "type1"),
}
HALF_S = 28


def table(name: str) -> pd.DataFrame:
    """One of the real data's tables."""
    return pd.read_csv(real_data() / name, dtype={"subject": str})


def robust_sd(values: Floats) -> float:
    """The SD that the median absolute deviation implies."""
    return float(1.4826 * np.nanmedian(np.abs(values - np.nanmedian(values))))


def ranges(traces: Iterable[Floats]) -> str:
    """The median person's mean and variation, and the shares of time averaged over people."""
    rows = np.array(
        [
            (g.mean(), g.std() / g.mean(), *np.mean([g < 54, g < 70, g > 180, g > 250], axis=1))
            for g in traces
        ]
    )
    mean, variation = np.median(rows[:, :2], axis=0)
    shares = " | ".join(f"{share:.1%}" for share in rows[:, 2:].mean(axis=0))
    return f"{len(rows)} | {mean:.0f} | {variation:.0%} | {shares} |"


def compare_glucose() -> None:
    """Ten days of true glucose against CGM traces."""
    macros = table("cgmacros/cgm.csv.gz").rename(columns={"dexcom_mg_dl": "glucose_mg_dl"})
    real = pd.concat(
        [
            table("cgm-traces/cgm.csv.gz").merge(table("cgm-traces/people.csv")),
            macros.merge(table("cgmacros/people.csv")).assign(set="CGMacros"),
            table("shanghai/cgm.csv.gz").assign(set="Shanghai"),
        ]
    ).dropna(subset="glucose_mg_dl")
    seconds = np.arange(0, 10 * DAY_S, 300)
    print("| Group | Source | People | Mean | CV | Below 54 | Below 70 | Above 180 | Above 250 |")
    for kind in ("ideal", *GROUPS):
        people = (VirtualPerson(seed, person=kind) for seed in SEEDS)
        print(f"| {kind} | Emulated |", ranges(person.glucose(seconds) for person in people))
        for name, rows in real[real.group.isin(GROUPS.get(kind, ()))].groupby("set"):
            traces = (g.to_numpy() for _, g in rows.groupby("subject").glucose_mg_dl)
            print(f"| | {name} |", ranges(traces))


def agreement(pairs: list[tuple[Floats, Floats]]) -> str:
    """CGM against finger sticks, from each person's readings of both."""
    cgm, sticks = np.concatenate(pairs, axis=1)
    errors = [np.log(a / b) for a, b in pairs if len(a) >= 10]
    between = robust_sd(np.array([np.median(error) for error in errors]))
    within = np.median([robust_sd(error) for error in errors])
    mard, bias = np.mean(np.abs(cgm / sticks - 1)), np.mean(cgm - sticks)
    return f"{mard:.1%} | {bias:+.0f} | {between:.1%} | {within:.1%} |"


def compare_references() -> None:
    """The emulated CGM and finger sticks against Shanghai's."""
    both = ["glucose_mg_dl", "fingerstick_mg_dl"]
    real = table("shanghai/cgm.csv.gz").dropna(subset=both).groupby("subject")
    print("| CGM against sticks | MARD | Bias | SD between people | SD within a person |")
    print("| Shanghai |", agreement([tuple(rows[both].to_numpy().T) for _, rows in real]))
    seconds = np.arange(0, 10 * DAY_S, 17_000)
    for kind in ("type2", "ideal"):
        people = (VirtualPerson(seed, person=kind) for seed in SEEDS)
        print(f"| {kind} |", agreement([(p.cgm(seconds), p.finger_stick(seconds)) for p in people]))


def measured(recording: Recording, start_s: float = 0) -> pd.Series:
    """The features of 28 seconds, those that are ratios as logs. Empty if it is unusable."""
    first, count = round(start_s * recording.rate_hz), round(HALF_S * recording.rate_hz)
    half = replace(recording, values=recording.values[first : first + count])
    with suppress(UnusableSignalError):
        features, light = pulse_features(half), half.values[:, -1]
        pulse = robust_sd(band_pass(light - light.mean(), half.rate_hz, 0.6, 8, 2))
        level = light.mean() if len(half.channels) > 1 else 1  # The wrist's was filtered out.
        ratios = {name: value for name, value in features.items() if name.startswith("r/")}
        ratios |= {"perfusion": pulse / level, "rate": features["heart_rate_bpm"]}
        return pd.Series({**np.log(pd.Series(ratios)), "shape": features["reflection_height"]})
    return pd.Series(dtype=float)


def scatter(differences: Iterable[pd.Series]) -> str:
    """The robust SD of each difference. That of R is the median over the pairs of wavelengths."""
    rows = pd.DataFrame(differences).dropna(how="all")
    sd = rows.apply(robust_sd)
    ratios = sd.filter(like="r/")
    r = f"{ratios.median():.1%}" if len(ratios) else ""
    return f"{len(rows)} | {r} | {sd['perfusion']:.1%} | {sd['shape']:.3f} | {sd['rate']:.1%} |"


def emulated_differences(kind: str, apart_s: float) -> Iterator[pd.Series]:
    """Before breakfast, and with no glucose effect, so that scatter alone is left."""
    for seed in SEEDS:
        person = VirtualPerson(seed, 0, person=kind)
        for start_s in (-1800, -1800 + 2 * DAY_S):
            first, second = (
                measured(SENSORS["meter"].recording(person, at, HALF_S, FIRST_MORNING))
                for at in (start_s, start_s + apart_s)
            )
            yield first - second


def compare_scatter() -> None:
    """Consecutive halves against Hb-PPG's fingers, and days against AIST's wrists."""
    data = real_data()
    fingers = (read_recording(path, rate_hz=200) for path in data.glob("hb-ppg/[0-9]*.csv"))
    halves = (measured(r) - measured(r, HALF_S) for r in fingers if r.duration_s >= 2 * HALF_S)
    print("| Between | Source | Pairs | R | Perfusion | Reflection height | Heart rate |")
    print("| Halves | Hb-PPG |", scatter(halves))
    for kind in ("healthy", "ideal"):
        print(f"| | {kind} |", scatter(emulated_differences(kind, HALF_S)))
    wrists = {}
    for path in sorted(data.glob("aist-month/rec/*.csv")):
        wrists[tuple(path.stem.split("-"))] = measured(read_recording(path, rate_hz=31.125), 60)
    sessions = pd.DataFrame(wrists).T
    for name, same in (("Sessions", [0, 1]), ("Days", [0, 2])):
        steps = sessions.groupby(level=same).diff()
        print(f"| {name} | AIST |", scatter(row for _, row in steps.iterrows()))
    for kind in ("healthy", "ideal"):
        print(f"| | {kind} |", scatter(emulated_differences(kind, 7 * DAY_S)))


def compare_speed() -> None:
    """A new person's day of 27 recordings."""

    def day(kind: str) -> None:
        person = VirtualPerson(person=kind)
        for start_s in range(0, 27 * 1800, 1800):
            SENSORS["meter"].recording(person, start_s, 30, FIRST_MORNING)

    ideal, realistic = best_seconds(lambda: day("ideal")), best_seconds(lambda: day("type1"))
    print(f"27 recordings: {realistic * 1000:.0f} ms, {realistic / ideal:.1f} times the ideal's")


def main() -> None:
    """Print the tables of docs/figures/person.md."""
    for compare in (compare_glucose, compare_references, compare_scatter, compare_speed):
        compare()
        print()


if __name__ == "__main__":
    main()
