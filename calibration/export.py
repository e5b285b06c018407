"""A person's data in files that any spreadsheet opens."""

import tempfile
import zipfile
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

from glucopulse.calibration.collecting import Conditions, conditions_of
from glucopulse.calibration.fitting import pair_up, with_meal
from glucopulse.calibration.pairing import Pairing
from glucopulse.calibration.stored import Measurement, StoredReference
from glucopulse.calibration.workflow import Calibration
from glucopulse.sdk.files import write_recording, write_table
from glucopulse.sdk.files.covariates import PREFIX
from glucopulse.sdk.values.estimate import Estimate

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
    ),
}


def export_data(calibration: Calibration, destination: Path | BinaryIO) -> None:
    """Write a zip: recordings with their `study.csv`, references, meals, estimates and profile."""
    store = calibration.store
    tables: dict[str, list[list[object]]] = {name: [] for name in _COLUMNS}
    held = conditions_of(calibration)
    covariates = sorted({name for each in held.values() for name in each.covariates})
    columns = _COLUMNS | {"study.csv": (*_COLUMNS["study.csv"], *(PREFIX + c for c in covariates))}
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
            tables["references.csv"] += map(_reference_row, references)
            tables["estimates.csv"] += [_estimate_row(m.shown) for m in measurements if m.shown]
        for name, rows in tables.items():
            write_table(folder / name, columns[name], rows)
        _move_files(folder, archive, "")
        if profile := calibration.profile:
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


def _reference_row(stored: StoredReference) -> list[object]:
    reading = stored.reading
    time = reading.time.isoformat()
    return [
        time,
        reading.glucose_mg_dl,
        reading.kind,
        reading.range,
        _yes(stored.excluded),
        reading.source,
    ]


def _estimate_row(estimate: Estimate) -> list[object]:
    numbers = estimate.glucose_mg_dl, estimate.low_mg_dl, estimate.high_mg_dl
    time = estimate.time and estimate.time.isoformat()
    flags = estimate.emulated, estimate.may_be_low, estimate.may_be_high
    return [time, estimate.status, *numbers, estimate.label, *map(_yes, flags)]


def _yes(flag: bool) -> str:
    return "yes" if flag else "no"
