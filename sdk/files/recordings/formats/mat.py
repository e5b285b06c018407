"""MATLAB files: vectors, matrices and structs of them, and AcqKnowledge's export."""

import math
import re
import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from numpy.typing import NDArray

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.access import reading_as
from glucopulse.sdk.files.recordings.columns import channel_named, from_columns
from glucopulse.sdk.files.recordings.signals import Request, Signals
from glucopulse.sdk.files.recordings.time_column import TimeColumn, is_time_name, time_unit
from glucopulse.sdk.files.tables.text import words
from glucopulse.sdk.support import limits
from glucopulse.sdk.values.channels import ChannelKind

_HEADER_BYTES = 128
_COMPRESSED = 15
_RATE = re.compile(r"(fs|sr|srate|sfreq|rate|(sample|sampling) ?(rate|freq(uency)?))( ?hz)?")


def read(request: Request) -> Signals:
    """Read the arrays that are as long as the PPG or ECG; failing that, the longest."""
    path = request.path
    variables = _load(path)
    numeric = {name: v for name, v in variables.items() if v.dtype.kind in "iuf" and v.ndim <= 2}
    arrays = {
        name: v[:, None] if v.ndim == 1 else v if len(v) >= v.shape[1] else v.T
        for name, v in numeric.items()
        if v.size > 1
    }
    signals = [name for name in arrays if not is_time_name(name)]
    if not signals:
        raise InputError(f"{path} holds no array of samples. Save one in it.", reason="no-samples")
    known = [name for name in signals if channel_named(name).kind is not ChannelKind.OTHER]
    length = max(len(arrays[name]) for name in known or signals)
    chosen = {name: arrays[name] for name in signals if len(arrays[name]) == length}
    width = sum(array.shape[1] for array in chosen.values())
    limits.check_recording(length, width, None, str(path))
    time = next(
        (
            TimeColumn(array[:, 0].astype(np.float64), time_unit(name))
            for name, array in arrays.items()
            if is_time_name(name) and array.shape == (length, 1) and np.isfinite(array).all()
        ),
        None,
    )
    values = np.concatenate(list(chosen.values()), axis=1, dtype=np.float64)
    result = from_columns(request, _names(chosen, variables, width), values, time)
    result.rate_hz = result.rate_hz or _stored_rate(numeric, variables)
    if others := [name for name in signals if name not in chosen]:
        result.notes.append(
            f"Ignored arrays of another length in {path.name}: {', '.join(others)}."
        )
    return result


def _load(path: Path) -> dict[str, NDArray[Any]]:
    with reading_as(path, "a MATLAB file"), warnings.catch_warnings(action="ignore"):
        version = scipy.io.matlab.matfile_version(path, appendmat=False)[0]
        if version == 2:
            raise InputError(
                f"{path} is in MATLAB's HDF5 format (version 7.3). Save it with -v7, or as CSV.",
                reason="unknown-format",
            )
        if version == 1:
            limit = limits.MAX_UNPACKED_BYTES
            limits.check_bytes(_unpacked_bytes(path), limit, f"Unpacked, {path}")
        with path.open("rb") as stream:
            shapes = [shape for _, shape, _ in scipy.io.whosmat(stream)]
            limits.check_recording(sum(map(math.prod, shapes)), 1, None, str(path))
            stream.seek(0)
            content = scipy.io.loadmat(stream, simplify_cells=True)
    variables: dict[str, NDArray[Any]] = {}
    for names, value in _leaves((), content):
        variables[names[-1] if names[-1] not in variables else " ".join(names)] = value
    return variables


def _unpacked_bytes(path: Path) -> int:
    """Each variable states its size in its first eight bytes, so nothing need be unpacked."""
    total = 0
    with path.open("rb") as stream:
        tag = struct.Struct("<II" if stream.read(_HEADER_BYTES).endswith(b"IM") else ">II")
        while len(start := stream.read(tag.size)) == tag.size:
            kind, size = tag.unpack(start)
            end = stream.tell() + size
            if kind == _COMPRESSED:
                size = tag.unpack(zlib.decompressobj().decompress(stream.read(4096), tag.size))[1]
            total += size
            stream.seek(end)
    return total


def _leaves(names: tuple[str, ...], value: Any) -> Iterator[tuple[tuple[str, ...], NDArray[Any]]]:
    if isinstance(value, dict):
        for name, item in value.items():
            if not name.startswith("__"):
                yield from _leaves((*names, name), item)
    elif isinstance(value, np.ndarray | np.generic | int | float | str):
        yield names, np.asarray(value)


def _names(
    chosen: dict[str, NDArray[Any]], variables: dict[str, NDArray[Any]], width: int
) -> list[str] | None:
    labels = variables.get("labels", np.empty(0))
    if labels.dtype.kind in "UO" and labels.size == width:
        return [str(label).strip() for label in labels.flat]
    if len(chosen) == 1 and channel_named(next(iter(chosen))).kind is ChannelKind.OTHER:
        return None
    return [
        name if array.shape[1] == 1 else f"{name} {column + 1}"
        for name, array in chosen.items()
        for column in range(array.shape[1])
    ]


def _stored_rate(
    numeric: dict[str, NDArray[Any]], variables: dict[str, NDArray[Any]]
) -> float | None:
    scalars = {name: float(value.item()) for name, value in numeric.items() if value.size == 1}
    if scalars.get("isi") and (per_second := time_unit(str(variables.get("isi_units")))):
        return per_second / scalars["isi"]
    return next((value for name, value in scalars.items() if _RATE.fullmatch(words(name))), None)
