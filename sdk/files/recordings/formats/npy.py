"""NumPy's `.npy`: a vector, a matrix either way round, or records with named fields."""

import numpy as np

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.access import reading_as
from glucopulse.sdk.files.recordings.columns import from_named_columns
from glucopulse.sdk.files.recordings.signals import Request, Signals
from glucopulse.sdk.support import limits


def read(request: Request) -> Signals:
    """Read an array of numbers. One of objects, which would need unpickling, is refused."""
    path = request.path
    with reading_as(path, "a NumPy array of plain numbers"):
        array = np.atleast_1d(np.lib.format.open_memmap(path, "r").squeeze())
    names = array.dtype.names
    parts = [array[name] for name in names] if names else [array]
    if any(part.dtype.kind not in "iuf" or part.ndim > (1 if names else 2) for part in parts):
        raise InputError(
            f"{path} holds {array.dtype} in the shape {array.shape}. Save real numbers, with a "
            "row for each sample and a column for each channel.",
            reason="no-samples",
        )
    if array.ndim == 2:
        parts = [array if len(array) >= array.shape[1] else array.T]
    width = parts[0].shape[1] if array.ndim == 2 else len(parts)
    limits.check_recording(len(parts[0]), width, None, str(path))
    return from_named_columns(request, names, np.column_stack(parts).astype(np.float64, copy=False))
