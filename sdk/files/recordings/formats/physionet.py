"""WFDB records, as PhysioNet publishes them."""

from pathlib import Path
from typing import Any

import wfdb

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.access import reading_as
from glucopulse.sdk.files.recordings.signals import Request, Signals, on_one_grid
from glucopulse.sdk.support import limits

_NO_FILE = "~"


def read(request: Request) -> Signals:
    """Read the record that a `.hea` or `.dat` file belongs to, from its own folder only."""
    path = request.path
    # An absolute path is never taken for an address on the network.
    name = str(path.absolute().with_suffix(""))
    with reading_as(path, "a WFDB record"):
        header = wfdb.rdheader(name)
        per_frame = max(getattr(header, "samps_per_frame", None) or [1])
        length = (header.sig_len or 0) * per_frame
        limits.check_recording(length, header.n_sig, header.fs * per_frame, str(path))
        _check_parts(header, path)
        record = wfdb.rdrecord(name, smooth_frames=False)
        labels = [(n or "", u or "") for n, u in zip(record.sig_name, record.units, strict=True)]
        rates = [record.fs * count for count in record.samps_per_frame]
        signals = on_one_grid(labels, record.e_p_signal, rates)
    if record.base_date and record.base_time:
        signals.start = request.times.start(f"{record.base_date} {record.base_time}", signals.notes)
    return signals


def _check_parts(header: Any, path: Path) -> None:
    segments = [f"{name}.hea" for name in getattr(header, "seg_name", []) if name != _NO_FILE]
    for part in segments or header.file_name:
        if part != _NO_FILE and not (Path(part).name == part and path.with_name(part).is_file()):
            raise InputError(
                f"{path} needs {part} beside it. Copy the whole record.", reason="missing-file"
            )
