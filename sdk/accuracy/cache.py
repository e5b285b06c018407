"""Features kept on disk as plain arrays. Losing any of it costs time and nothing else."""

import contextlib
import hashlib
import io
import json
import os
import uuid
import zipfile
from dataclasses import astuple, dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.methods.base import Method
from glucopulse.sdk.support.home import data_folder
from glucopulse.sdk.values.arrays import Arrays
from glucopulse.sdk.values.recording import Recording

FORMAT_VERSION = 2
MAX_BYTES = 2**30
_DISK_BLOCK_BYTES = 4096


@dataclass(frozen=True)
class FeatureCache:
    """A file per recording and method. Any number of processes may share the folder."""

    folder: Path
    max_bytes: int = MAX_BYTES

    @classmethod
    def default(cls) -> "FeatureCache | None":
        """The cache in the user's data folder, or None if that cannot be written."""
        try:
            folder = data_folder().absolute() / "feature-cache"
            folder.mkdir(mode=0o700, exist_ok=True)
        except (InputError, OSError):
            return None
        return cls(folder)

    def features(self, recording: Recording, method: Method) -> Arrays:
        """`method.extract(recording)`, from the cache if it is there."""
        path = self.folder / f"{_key(recording, method)}.npz"
        features = _read(path)
        if features is None:
            features = method.extract(recording)
            _write(path, features)
        return features

    def prune(self) -> None:
        """Delete what was used longest ago, until the rest fits in `max_bytes`."""
        entries = []
        for path in self.folder.glob("*.npz*"):
            with contextlib.suppress(OSError):
                status = path.stat()
                entries.append((status.st_mtime, max(status.st_size, _DISK_BLOCK_BYTES), path))
        kept = 0
        for _, size, path in sorted(entries, reverse=True):
            kept += size
            if kept > self.max_bytes:
                with contextlib.suppress(OSError):
                    path.unlink()


@cache
def _release() -> str:
    return version("glucopulse")


def _key(recording: Recording, method: Method) -> str:
    facts = [
        [FORMAT_VERSION, _release(), method.name, method.feature_version],
        method.feature_settings,
        [float(recording.rate_hz), [astuple(channel) for channel in recording.channels]],
    ]
    digest = hashlib.sha256(json.dumps(facts, sort_keys=True, default=str).encode())
    digest.update(np.ascontiguousarray(recording.values).data)
    return digest.hexdigest()


def _read(path: Path) -> Arrays | None:
    try:
        with zipfile.ZipFile(path) as archive:
            # Reading each member whole is what checks its CRC.
            features = {
                name.removesuffix(".npy"): np.load(
                    io.BytesIO(archive.read(name)), allow_pickle=False
                )
                for name in archive.namelist()
            }
            if archive.comment != str(len(features)).encode():
                return None
    except Exception:  # Damage to a zip shows as any of a dozen errors, and all mean a miss.
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    return features


def _write(path: Path, features: Arrays) -> None:
    # Renaming a finished file means that a kill never leaves half an entry under a real name.
    unfinished = path.with_name(f"{path.name}.{uuid.uuid4().hex}")
    with contextlib.suppress(OSError):
        try:
            with zipfile.ZipFile(unfinished, "w") as archive:
                # No CRC covers a zip's directory, where damage can hide members.
                archive.comment = str(len(features)).encode()
                for name, array in features.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.save(member, array, allow_pickle=False)
            unfinished.replace(path)
        finally:
            unfinished.unlink(missing_ok=True)
