"""The model file: a zip of a JSON header and plain arrays. Nothing in it is pickled."""

import io
import json
import zipfile
import zlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from glucopulse.sdk.errors import GlucopulseError, InputError
from glucopulse.sdk.methods.base import Method, Model, get_method

FORMAT = "glucopulse-model"
VERSION = 1
_HEADER = "header.json"
_MAX_UNPACKED_BYTES = 4 * 2**30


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
            "settings": self.method.settings,
            "card": self.card,
        }
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(_HEADER, json.dumps(header, allow_nan=False))
            for name, array in self.model.state().items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, array, allow_pickle=False)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes, name: str) -> "ModelFile":
        """Read a model file, calling it `name` in errors."""
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_BYTES:
                    raise InputError(f"{name} unpacks to over 4 GiB, too large for a model file.")
                header = json.loads(archive.read(_HEADER))
                _check_header(header, name)
                state = {
                    member.removesuffix(".npy"): np.load(archive.open(member), allow_pickle=False)
                    for member in archive.namelist()
                    if member.endswith(".npy")
                }
            method = get_method(header["method"], **header["settings"])
            return cls(method, method.restore(state), header["card"])
        except GlucopulseError:
            raise
        except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{name} is not a glucopulse model file, or it is cut short or damaged. "
                "Copy it again, or make one with `glucopulse train`.",
                reason="bad-model-file",
            ) from error


def _check_header(header: dict[str, Any], name: str) -> None:
    if header["format"] != FORMAT:
        raise ValueError(header["format"])
    if header["version"] > VERSION:
        raise InputError(
            f"{name} has format version {header['version']}, and this glucopulse reads up to "
            f"{VERSION}. Upgrade glucopulse.",
            reason="newer-format",
        )
