"""Image files."""

import random
import sys

from glucopulse.protocols.mcuboot import HEADER_BYTES, Image, build_image, parse_image
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.access import PathLike, readable_file

_LARGEST_IMAGE_BYTES = 16 * 2**20
_SAMPLE_MARK = b"glucopulse sample image: not a program"


def read_image(path: PathLike) -> Image:
    """Read and check a firmware image, for `update_firmware`.

    Args:
        path: The signed MCUboot `.bin`.

    Raises:
        InputError: It is no MCUboot image, is damaged, or is over 16 MiB.

    Examples:
        >>> from pathlib import Path
        >>> from glucopulse.firmware_bridge.update import read_image, sample_image
        >>> size = Path("new.bin").write_bytes(sample_image("2.0.0"))
        >>> print(read_image("new.bin").version)
        2.0.0
    """
    file = readable_file(path, sys.maxsize)
    if file.stat().st_size > _LARGEST_IMAGE_BYTES:
        raise InputError(
            f"{path} is over 16 MiB, too large for a meter. Give the signed .bin.",
            reason="too-large",
        )
    try:
        return parse_image(file.read_bytes())
    except InputError as error:
        raise InputError(f"{path}: {error}", reason=error.reason) from None


def sample_image(version: str, body_bytes: int = 8192) -> bytes:
    """A well-formed image for the emulator. It holds no program, so no real meter is sent it.

    Args:
        version: Such as `2.0.0`.
        body_bytes: The size without header and trailer.

    Raises:
        InputError: The version or the size is not one that an image can have.

    Examples:
        >>> from glucopulse.firmware_bridge.update import sample_image
        >>> len(sample_image("2.0.0", body_bytes=1000)) > 1000
        True
    """
    if not len(_SAMPLE_MARK) <= body_bytes <= _LARGEST_IMAGE_BYTES:
        raise InputError(
            f"A sample image's body takes {len(_SAMPLE_MARK)} to {_LARGEST_IMAGE_BYTES:,} bytes."
        )
    filling = random.Random(version).randbytes(body_bytes - len(_SAMPLE_MARK))
    return build_image(version, _SAMPLE_MARK + filling)


def is_sample(image: Image) -> bool:
    """Whether `sample_image` made it."""
    return image.data.startswith(_SAMPLE_MARK, HEADER_BYTES)
