"""How often `assemble` finds that a real CGM's clock is wrong, from the recorded meals alone."""

import numpy as np
import pandas as pd

from benchmarks.measure import real_data
from glucopulse.calibration.assembly.clocks import meal_shift_s
from glucopulse.sdk.values.arrays import Floats

_DAY_S = 86_400
_ERRORS_H = (0, -1, 1, -6, 8)


def _seconds(table: pd.DataFrame) -> Floats:
    return np.asarray(table["time"], "datetime64[s]").astype(float)


def main() -> None:
    """Print how many people are flagged, by days of meals and by the error put into the clock."""
    folder = real_data() / "cgmacros"
    traces = pd.read_csv(folder / "cgm.csv.gz").dropna(subset=["dexcom_mg_dl"])
    meals = dict(list(pd.read_csv(folder / "meals.csv").groupby("subject")))
    print("| Days of meals |", " | ".join(f"{h:+} h" if h else "As it is" for h in _ERRORS_H), "|")
    print("|---" * (1 + len(_ERRORS_H)) + "|")
    for days in 1, 3, 10:
        flagged = []
        for subject, trace in traces.groupby("subject"):
            seconds, eaten = _seconds(trace), _seconds(meals[subject])
            eaten = eaten[np.abs((eaten - seconds[0]) / _DAY_S - 0.5 - days / 2) < days / 2]
            glucose = np.asarray(trace["dexcom_mg_dl"], float)
            flagged.append([meal_shift_s(eaten, seconds + 3600 * h, glucose) for h in _ERRORS_H])
        counts = (f"{count} of {len(flagged)}" for count in np.count_nonzero(flagged, axis=0))
        print(f"| {days} |", " | ".join(counts), "|")


if __name__ == "__main__":
    main()
