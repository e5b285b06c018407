"""The model file: a zip of a JSON header and plain arrays. Nothing in it is pickled.

An exported model is a TFLite flatbuffer followed by the same zip. An interpreter reads the file
from the front and a zip reader from the back, so each ignores the other's part.
"""

import hashlib
import io
import json
import zipfile
from dataclasses import dataclass
from typing import Any

import numpy as np

from glucopulse.sdk.errors import GlucopulseError, InputError
from glucopulse.sdk.methods.base import Method, Model, get_method
from glucopulse.sdk.support.limits import MAX_FILE_BYTES
from glucopulse.sdk.values.arrays import Arrays

FORMAT = "glucopulse-model"
VERSION = 2
FLATBUFFER = "flatbuffer"
"""In a model's state, the name of the array that holds an exported network's TFLite bytes."""
_HEADER = "header.json"
_MAX_HEADER_BYTES = 64 * 2**20
_TFLITE_MARK = b"TFL3"


@dataclass(frozen=True)
class ModelFile:
    """A model with its method and its `card`: JSON about channels, verification and intervals."""

    method: Method
    model: Model
    card: dict[str, Any]

    def to_bytes(self) -> bytes:
        """The file's content."""
        header = {
            "format": FORMAT,
            "version": VERSION,
            "method": self.method.name,
            "feature_version": self.method.feature_version,
            "settings": self.method.settings,
            "card": self.card,
        }
        state, buffer = self.model.state(), io.BytesIO()
        shared = [name for name in state if name.rpartition("/")[2] == FLATBUFFER]
        if shared:
            flatbuffer = state[shared[0]].tobytes()
            buffer.write(flatbuffer)
            header["tflite"] = {
                "bytes": len(flatbuffer),
                "sha256": hashlib.sha256(flatbuffer).hexdigest(),
                "arrays": shared,
            }
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            with archive.open(_HEADER, "w") as member:
                member.write(json.dumps(header, allow_nan=False).encode())
            for name, array in state.items():
                if name not in shared:
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.save(member, array, allow_pickle=False)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes, name: str) -> "ModelFile":
        """Read a model file or an exported `.tflite`, calling it `name` in errors."""
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                header = _read_header(archive, name)
                method = _method_of(header, name)
                state = _read_arrays(archive) | _read_flatbuffer(content, header)
            return cls(method, method.restore(state), dict(header["card"]))
        except GlucopulseError:
            raise
        # Damaged bytes fail in many ways inside zipfile, NumPy and a method's `restore`.
        except Exception as error:
            tflite = content[4:8] == _TFLITE_MARK
            kind = "a TFLite file from glucopulse" if tflite else "a glucopulse model file"
            raise InputError(
                f"{name} is not {kind}, or it is cut short or damaged. Copy it again, or make one "
                f"with `glucopulse {'export' if tflite else 'train'}`.",
                reason="bad-model-file",
            ) from error


def _read_header(archive: zipfile.ZipFile, name: str) -> dict[str, Any]:
    if archive.getinfo(_HEADER).file_size > _MAX_HEADER_BYTES:
        raise ValueError("the header is too long")
    header: dict[str, Any] = json.loads(archive.read(_HEADER))
    if header["format"] != FORMAT:
        raise ValueError(header["format"])
    if header["version"] > VERSION:
        raise InputError(
            f"{name} has format version {header['version']}, and this glucopulse reads up to "
            f"{VERSION}. Upgrade glucopulse.",
            reason="newer-format",
        )
    if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
        raise InputError(
            f"{name} unpacks to over {MAX_FILE_BYTES // 2**30} GiB, too large for a model file. "
            "Train a smaller model.",
            reason="too-large",
        )
    return header


def _method_of(header: dict[str, Any], name: str) -> Method:
    try:
        former = get_method(header["method"]).former_settings
        method = get_method(header["method"], **{**former, **header["settings"]})
    except InputError as error:
        raise InputError(
            f"{name} was made with a method or setting that is unknown here. {error} "
            "Upgrade glucopulse, or install the package that provides the method.",
            reason="unknown-method",
        ) from error
    if header["feature_version"] != method.feature_version:
        newer = header["feature_version"] > method.feature_version
        raise InputError(
            f"{name} was fitted on features that this glucopulse computes differently. "
            + ("Upgrade glucopulse." if newer else "Train or calibrate it again."),
            reason="newer-format" if newer else "older-features",
        )
    return method


def _read_arrays(archive: zipfile.ZipFile) -> Arrays:
    return {
        member.removesuffix(".npy"): np.lib.format.read_array(
            io.BytesIO(archive.read(member)), allow_pickle=False
        )
        for member in archive.namelist()
        if member != _HEADER
    }


def _read_flatbuffer(content: bytes, header: dict[str, Any]) -> Arrays:
    if "tflite" not in header:
        return {}
    flatbuffer = np.frombuffer(content, np.uint8, header["tflite"]["bytes"])
    # The interpreter would run damaged weights without complaint.
    if hashlib.sha256(flatbuffer.data).hexdigest() != header["tflite"]["sha256"]:
        raise ValueError("the flatbuffer's checksum is wrong")
    return dict.fromkeys(header["tflite"]["arrays"], flatbuffer)
