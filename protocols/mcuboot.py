"""MCUboot firmware images: a header, a body, then records that hold the hash and any signature."""

import hashlib
import re
from dataclasses import dataclass

import construct as c

from glucopulse.sdk.errors import InputError

MAGIC = bytes.fromhex("3db8f396")
HEADER_BYTES = 32

_PROTECTED_AREA, _PLAIN_AREA = 0x6908, 0x6907
_SHA256 = 0x10
_HASHES = {_SHA256: "sha256", 0x11: "sha384", 0x12: "sha512"}
_ENCRYPTED = 0x04 | 0x08
_WRAPPED_KEYS = range(0x30, 0x35)
_NOT_BOOTABLE = 0x10
_VERSION = re.compile(r"(\d{1,3})\.(\d{1,3})\.(\d{1,5})(?:\+(\d{1,10}))?")

_HEADER = c.Struct(
    c.Const(MAGIC),
    "load_address" / c.Default(c.Int32ul, 0),
    "header_bytes" / c.Default(c.Int16ul, HEADER_BYTES),
    "protected_bytes" / c.Default(c.Int16ul, 0),
    "body_bytes" / c.Int32ul,
    "flags" / c.Default(c.Int32ul, 0),
    "version" / c.Sequence(c.Int8ul, c.Int8ul, c.Int16ul, c.Int32ul),
    c.Padding(4),
)
_RECORD = c.Struct("kind" / c.Int16ul, "value" / c.Prefixed(c.Int16ul, c.GreedyBytes))
_RECORDS = c.FocusedSeq("all", "all" / c.GreedyRange(_RECORD), c.Terminated)
_AREA = c.Struct(
    "magic" / c.Int16ul, "size" / c.Int16ul, "records" / c.FixedSized(c.this.size - 4, _RECORDS)
)


@dataclass(frozen=True)
class Image:
    """A checked image. An `encrypted` one's hash can be checked only by the device."""

    data: bytes
    version: str
    hash: bytes
    encrypted: bool


def parse_image(data: bytes) -> Image:
    """Check an image's header, sizes and hash.

    Whatever follows the last record is left out: padding can end in a trailer that tells the
    bootloader to keep the image without a test boot.
    """
    if not data.startswith(MAGIC):
        raise _refusal("has no MCUboot header", "Give the signed .bin, not a .hex, .elf or .zip.")
    try:
        header = _HEADER.parse(data)
        body_end = header.header_bytes + header.body_bytes
        hashed_end = body_end + header.protected_bytes
        area = _AREA.parse(data[hashed_end:])
        protected = _AREA.parse(data[body_end:]) if header.protected_bytes else None
    except c.ConstructError:
        raise _refusal("is cut short or damaged") from None
    misplaced = protected and (protected.magic, protected.size) != (
        _PROTECTED_AREA,
        header.protected_bytes,
    )
    if misplaced or area.magic != _PLAIN_AREA or header.header_bytes < HEADER_BYTES:
        raise _refusal("does not have the sizes that its header states")
    stated = next((record for record in area.records if record.kind in _HASHES), None)
    if stated is None:
        raise _refusal("holds no hash", "Sign it with imgtool.")
    # The flag alone is not enough: one flipped bit would then switch the hash check off.
    has_key = any(record.kind in _WRAPPED_KEYS for record in area.records)
    encrypted = has_key and bool(header.flags & _ENCRYPTED)
    actual = hashlib.new(_HASHES[stated.kind], data[:hashed_end]).digest()
    if actual != stated.value and not encrypted:
        raise _refusal("does not match its own hash")
    if header.flags & _NOT_BOOTABLE or not header.body_bytes:
        raise _refusal("is empty or marked as not bootable", "Give the application's image.")
    *release, build = header.version
    version = ".".join(map(str, release)) + (f"+{build}" if build else "")
    return Image(data[: hashed_end + area.size], version, stated.value, encrypted)


def build_image(version: str, body: bytes) -> bytes:
    """An image with a SHA-256 hash and no signature."""
    match = _VERSION.fullmatch(version)
    numbers = [int(part or 0) for part in match.groups()] if match else [-1]
    try:
        hashed: bytes = _HEADER.build({"body_bytes": len(body), "version": numbers}) + body
    except c.ConstructError:
        raise InputError(
            f"{version!r} is not an MCUboot version. Write it like 2.0.1 or 2.0.1+7, "
            "up to 255.255.65535."
        ) from None
    record = {"kind": _SHA256, "value": hashlib.sha256(hashed).digest()}
    size = 4 + len(_RECORD.build(record))
    return hashed + bytes(_AREA.build({"magic": _PLAIN_AREA, "size": size, "records": [record]}))


def _refusal(fault: str, remedy: str = "Download or build it again.") -> InputError:
    return InputError(f"The image {fault}. {remedy}", reason="bad-image")
