"""A person's data in files that any spreadsheet opens."""

import tempfile
import zipfile
from pathlib import Path
from typing import BinaryIO

from glucopulse.calibration.workflow import Calibration
from glucopulse.sdk.files import write_recording, write_table

_STUDY = ("recording", "subject", "time", "glucose_mg_dl", "class", "emulated", "left_out")
_REFERENCES = ("time", "glucose_mg_dl", "kind", "range", "excluded")
_ESTIMATES = ("time", "status", "glucose_mg_dl", "low_mg_dl", "high_mg_dl", "class", "emulated")


def export_data(calibration: Calibration, destination: Path | BinaryIO) -> None:
    """Write a zip of all recordings with their `study.csv`, references, estimates and profile."""
    store, pairing = calibration.store, calibration.pairing()
    with (
        tempfile.TemporaryDirectory() as folder,
        zipfile.ZipFile(destination, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        scratch = Path(folder) / "part.csv"
        study: list[list[object]] = []
        for round_ in store.rounds(calibration.name):
            for measurement in store.measurements(round_):
                name, about = f"recordings/{measurement.id:05d}.csv", measurement.about
                write_recording(store.recording(measurement), scratch)
                archive.write(scratch, name)
                study.append([
                    name,
                    about.subject or calibration.name,
                    about.time and about.time.isoformat(),
                    about.glucose_mg_dl or (about.time and pairing.at(about.time)),
                    about.label,
                    _yes(measurement.header.emulated),
                    "excluded" if measurement.excluded else measurement.problem,
                ])  # fmt: skip
        references: list[list[object]] = [
            [r.time.isoformat(), r.glucose_mg_dl, r.kind, r.range, _yes(stored.excluded)]
            for stored in calibration.references()
            for r in [stored.reading]
        ]
        estimates: list[list[object]] = [
            [
                *(e.time and e.time.isoformat(), e.status, e.glucose_mg_dl),
                *(e.low_mg_dl, e.high_mg_dl, e.label, _yes(e.emulated)),
            ]
            for measurement in calibration.history()
            if (e := measurement.shown)
        ]
        for name, header, rows in (
            ("study.csv", _STUDY, study),
            ("references.csv", _REFERENCES, references),
            ("estimates.csv", _ESTIMATES, estimates),
        ):
            write_table(scratch, header, rows)
            archive.write(scratch, name)
        if profile := calibration.profile:
            archive.writestr("profile.model", profile.to_bytes())


def _yes(flag: bool) -> str:
    return "yes" if flag else "no"
