"""A person's data in files that any spreadsheet opens."""

import tempfile
import zipfile
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import BinaryIO

from glucopulse.calibration.collecting import Conditions, conditions_of
from glucopulse.calibration.fitting import pair_up, with_meal
from glucopulse.calibration.pairing import Pairing
from glucopulse.calibration.standing import still_stands
from glucopulse.calibration.stored import Measurement, StoredReference
from glucopulse.calibration.workflow import Calibration
from glucopulse.sdk.files import write_recording, write_table
from glucopulse.sdk.files.covariates import PREFIX
from glucopulse.sdk.values.estimate import Estimate
from glucopulse.sdk.values.units import GlucoseUnit

_COLUMNS = {
    "study.csv": (
        "recording",
        "subject",
        "time",
        "glucose_mg_dl",
        "class",
        "emulated",
        "left_out",
        "meal_time",
        "meter",
        "site",
    ),
    "references.csv": ("time", "glucose_mg_dl", "kind", "range", "excluded", "source"),
    "meals.csv": ("time",),
    "estimates.csv": (
        "time",
        "status",
        "glucose_mg_dl",
        "low_mg_dl",
        "high_mg_dl",
        "class",
        "emulated",
        "may_be_low",
        "may_be_high",
        "still_stands",
    ),
}
_IN_MMOL_L = {
    "references.csv": ("glucose_mmol_l",),
    "estimates.csv": ("glucose_mmol_l", "low_mmol_l", "high_mmol_l"),
}
_README = """Your data from glucopulse {release}

Research software. Estimates from the pulse are unproven: never dose or change treatment by them.
These files hold your name and health data. Take care whom you give them to.

You read glucose in {unit}. {columns}
Times are ISO 8601, with their offset from UTC. An empty cell means that there is no value.
The tables are UTF-8, with commas between cells and a point in numbers. If your spreadsheet puts
everything in one column, or turns 5.4 into a date, import the file and choose those settings.

estimates.csv: what you were shown after each measurement, rounded as a meter would.
  status                   "ok" if the value was vouched for. Anything else says why it was not.
  glucose, low, high       The value and its 90% interval, or the edges of a class.
  class                    For a calibration that gives classes, not values.
  emulated                 "yes" if no real sensor was measuring a real person.
  may_be_low, may_be_high  "yes" if you were asked to test with a finger stick.
  still_stands             "no" if it gave no value, was excluded, was moved by a finger stick that
                           you later corrected, or came from a calibration that has since lost its
                           verification.

references.csv: your CGM's readings and your finger sticks, with your corrections.
  kind                     "sensor" for a CGM, "blood" for a finger stick.
  range                    "in", or "low" or "high" where the device showed LO or HI.
  excluded                 "yes" if you left it out.
  source                   A label for the device, which holds no name.

meals.csv: when each recorded meal began.

study.csv: each measurement with the reference that belongs to it, in mg/dL and unrounded.
  recording                Its file in recordings/.
  left_out                 Why it is not used, if it is not.
  meal_time                When the last meal before it began.
  The command "glucopulse evaluate study.csv --split day" reads it.

recordings/: the raw samples. Each .json file holds the rate, start and meter of its .csv file.

profile.model: the calibration in use, if you have one. Only glucopulse reads it.
"""
_UNIT_NOTES = {
    GlucoseUnit.MG_DL: "Every glucose column is in that unit.",
    GlucoseUnit.MMOL_L: "Use the columns that end in _mmol_l; they stand last.",
}


def export_data(calibration: Calibration, destination: Path | BinaryIO) -> None:
    """Write a zip: recordings with their `study.csv`, references, meals, estimates and profile.

    A README explains each file. Glucose is in mg/dL, and also in mmol/L if the person reads that.

    Args:
        calibration: Whose data.
        destination: A path, or a binary file that is open for writing.

    Raises:
        OSError: It cannot be written.

    Examples:
        >>> from pathlib import Path
        >>> from glucopulse.calibration import Calibration, export_data
        >>> export_data(Calibration("example"), Path("example.zip"))
    """
    store, unit = calibration.store, calibration.unit
    tables: dict[str, list[list[object]]] = {name: [] for name in _COLUMNS}
    held, profile = conditions_of(calibration), calibration.profile
    stands = still_stands(profile, calibration.preferences)
    covariates = sorted({name for each in held.values() for name in each.covariates})
    columns = _COLUMNS | {"study.csv": (*_COLUMNS["study.csv"], *(PREFIX + c for c in covariates))}
    if unit is GlucoseUnit.MMOL_L:
        columns |= {name: (*columns[name], *more) for name, more in _IN_MMOL_L.items()}
    with (
        tempfile.TemporaryDirectory() as scratch,
        zipfile.ZipFile(destination, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        folder, meals = Path(scratch), calibration.meals()
        tables["meals.csv"] = [[meal.isoformat()] for meal in meals]
        for run in store.runs(calibration.name):
            measurements, references = store.measurements(run), store.references(run)
            pairs = pair_up(measurements, Pairing.of(references))
            glucose = {pair.measurement.id: pair.glucose_mg_dl for pair in pairs}
            for measurement in measurements:
                name = f"{measurement.id:05d}.csv"
                write_recording(store.recording(measurement), folder / name)
                _move_files(folder, archive, "recordings/")
                row = _study_row(measurement, calibration.name, glucose.get(measurement.id), meals)
                then = held.get(measurement.id, Conditions())
                row += [then.meter or measurement.about.meter, then.site or measurement.about.site]
                row += [then.covariates.get(covariate) for covariate in covariates]
                tables["study.csv"].append([f"recordings/{name}", *row])
            tables["references.csv"] += [_reference_row(stored, unit) for stored in references]
            tables["estimates.csv"] += [
                _estimate_row(m.shown, stands(m), unit) for m in measurements if m.shown
            ]
        for name, rows in tables.items():
            write_table(folder / name, columns[name], rows)
        _move_files(folder, archive, "")
        facts = {"release": version("glucopulse"), "unit": unit, "columns": _UNIT_NOTES[unit]}
        archive.writestr("README.txt", _README.format(**facts))
        if profile:
            archive.writestr("profile.model", profile.to_bytes())


def _move_files(folder: Path, archive: zipfile.ZipFile, prefix: str) -> None:
    for file in sorted(folder.iterdir()):
        archive.write(file, prefix + file.name)
        file.unlink()


def _study_row(
    measurement: Measurement, person: str, glucose: float | None, meals: list[datetime]
) -> list[object]:
    about = with_meal(measurement.about, meals)
    left_out = "excluded" if measurement.excluded else measurement.problem
    return [
        about.subject or person,
        about.time and about.time.isoformat(),
        glucose,
        None if left_out else about.label,
        _yes(measurement.header.emulated),
        left_out,
        about.meal_time and about.meal_time.isoformat(),
    ]


def _reference_row(stored: StoredReference, unit: GlucoseUnit) -> list[object]:
    reading = stored.reading
    time = reading.time.isoformat()
    return [
        time,
        _tenths(reading.glucose_mg_dl),
        reading.kind,
        reading.range,
        _yes(stored.excluded),
        reading.source,
        *_in_mmol_l(unit, reading.glucose_mg_dl),
    ]


def _estimate_row(estimate: Estimate, stands: bool, unit: GlucoseUnit) -> list[object]:
    numbers = estimate.glucose_mg_dl, estimate.low_mg_dl, estimate.high_mg_dl
    time = estimate.time and estimate.time.isoformat()
    flags = estimate.emulated, estimate.may_be_low, estimate.may_be_high, stands
    whole = (number and round(number) for number in numbers)
    own = _in_mmol_l(unit, *numbers)
    return [time, estimate.status, *whole, estimate.label, *map(_yes, flags), *own]


def _tenths(mg_dl: float | None) -> float | None:
    """Finer than any meter, so that a reading in mmol/L comes back as it was."""
    return mg_dl and round(mg_dl, 1)


def _in_mmol_l(unit: GlucoseUnit, *mg_dl: float | None) -> list[str | None]:
    if unit is not GlucoseUnit.MMOL_L:
        return []
    return [unit.digits(value) if value else None for value in mg_dl]


def _yes(flag: bool) -> str:
    return "yes" if flag else "no"
