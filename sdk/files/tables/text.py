"""From a file's bytes to text: encodings, line ends, workbooks and invisible characters."""

import codecs
import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, TextIO

import numpy as np

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.support import limits

_SNIFF_BYTES = 2**18
_HEAD_CHARACTERS = 2**16
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd"): (
        "is a compressed archive. Unpack it first."
    ),
    (b"\xd0\xcf\x11\xe0",): "is an old or password-protected workbook. Save it as .xlsx or CSV.",
    (b"%PDF",): "is a PDF. Export the data as CSV.",
}
_CONTROL_BYTES = bytes([*range(9), *range(14, 26)])
_CYRILLIC_WORD = re.compile(rb"[\xc0-\xff][\xe0-\xff]{3,}")
_INVISIBLE = re.compile(
    r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f\u200b\u200e\u200f\u202a-\u202e\u2066-\u2069\ufeff]|ï»¿"
)
_WESTERN_FALLBACK = "glucopulse-cp1252"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_WESTERN_FALLBACK, _as_western)


@dataclass(frozen=True)
class Text:
    """A text file, or one sheet of a workbook as tab-separated `content`."""

    path: Path
    encoding: str = "utf-8-sig"
    notes: tuple[str, ...] = ()
    content: str | None = None

    def open(self) -> TextIO:
        """The text from its start, with every line end as a line feed."""
        if self.content is not None:
            return io.StringIO(self.content, newline=None)
        return self.path.open(encoding=self.encoding, errors=_WESTERN_FALLBACK)

    def read(self) -> str:
        """The whole text."""
        with self.open() as stream:
            return stream.read()

    def blocks(self, size: int, skip: int = 0) -> Iterator[bytes]:
        """The lines after the first `skip`, as UTF-8 in blocks that end with a line feed.

        A carriage return may stand before a line feed, but never alone. UTF-8 is not decoded on
        the way, which would take as long as parsing its numbers.
        """
        direct = self.content is None and self.encoding == "utf-8-sig"
        if direct:
            with self.path.open("rb") as file:
                start = file.read(_SNIFF_BYTES)
            direct = not _has_lone_return(start)
        stream: IO[Any] = self.path.open("rb") if direct else self.open()
        with stream:
            if direct and start.startswith(codecs.BOM_UTF8):
                stream.read(3)
            for _ in range(skip):
                stream.readline()
            while block := stream.read(size):
                block += stream.readline(limits.MAX_LINE_CHARACTERS)
                self.check_line(len(block))
                data: bytes = block if direct else block.encode(errors="replace")
                if _has_lone_return(data):
                    data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
                yield data if data.endswith(b"\n") else data + b"\n"

    def check_line(self, length: int) -> None:
        """Refuse a line that is too long."""
        limits.check_bytes(length, limits.MAX_LINE_CHARACTERS, f"Without a line end, {self.path}")

    def head(self) -> list[str]:
        """The first lines. The last is whole unless it is very long."""
        with self.open() as stream:
            text = stream.read(_HEAD_CHARACTERS) + stream.readline(_HEAD_CHARACTERS)
        return text.removesuffix("\n").split("\n")


def _has_lone_return(data: bytes) -> bool:
    codes = np.frombuffer(data, np.uint8)
    return b"\r" in data and bool(((codes[:-1] == 13) & (codes[1:] != 10)).any())


def block_text(block: bytes) -> str:
    """One of `Text.blocks`, decoded, without its last line end."""
    return block.decode(errors=_WESTERN_FALLBACK).replace("\r\n", "\n")[:-1]


def texts_of(path: Path) -> list[Text]:
    """The file as text: one for a text file, one a sheet for a workbook."""
    with path.open("rb") as stream:
        start = stream.read(_SNIFF_BYTES)
    if start.startswith(b"PK\x03\x04"):
        from glucopulse.sdk.files.tables.workbook import read_sheets

        sheets = read_sheets(path)
        note = f"{path.name} has several sheets; the one named {{}} was read."
        return [
            Text(path, notes=(note.replace("{}", name),) if len(sheets) > 1 else (), content=sheet)
            for name, sheet in sheets.items()
        ]
    for signatures, advice in _OTHER_FORMATS.items():
        if start.startswith(signatures):
            raise InputError(f"{path} {advice}", reason="unknown-format")
    return [_decoded(path, start)]


def _decoded(path: Path, start: bytes) -> Text:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return Text(path, encoding)
    sample = start[:4096]
    for encoding, low, high in (("utf-16-le", 0, 1), ("utf-16-be", 1, 0)):
        if sample[high::2].count(0) > len(sample) / 4 and 0 not in sample[low::2]:
            return Text(path, encoding)
    if len(sample.translate(None, _CONTROL_BYTES)) < 0.97 * len(sample) - 4:
        raise InputError(
            f"{path} is not text, and its ending names no format that glucopulse reads. Use CSV, "
            ".xlsx, .mat, .npy, .edf, .bdf, .acq, .xdf, .bin, or a WFDB .dat with its .hea.",
            reason="unknown-format",
        )
    try:
        codecs.utf_8_decode(start, "strict", len(start) < _SNIFF_BYTES)
    except UnicodeDecodeError:
        # Digits and separators are the same in every code page, so a wrong guess harms names only.
        in_words = sum(map(len, _CYRILLIC_WORD.findall(start)))
        cyrillic = in_words > 0.6 * sum(byte > 127 for byte in start)
        note = (
            f"{path.name} is not UTF-8, so its encoding was taken for Windows-"
            f"{1251 if cyrillic else 1252}. If names look wrong, save it as UTF-8."
        )
        return Text(path, "cp1251" if cyrillic else "utf-8-sig", (note,))
    return Text(path)


def clean(cell: str) -> str:
    """A cell without stray spaces and invisible characters, its accents composed."""
    if cell.isascii() and cell.isprintable():
        return cell.strip()
    return unicodedata.normalize("NFC", " ".join(_INVISIBLE.sub("", cell).split()))


def words(text: str) -> str:
    """Lower-case words without accents or punctuation, for comparing names however spelled."""
    if text.isascii():
        return " ".join(re.findall("[a-z0-9]+", text.lower()))
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return " ".join(re.findall(r"[^\W_]+", plain.casefold()))


def quoted(cell: str) -> str:
    """A cell as a message shows it."""
    return repr(cell if len(cell) <= 40 else f"{cell[:40]}...")


def name_lines(lines: list[int]) -> str:
    """`line 4`, or `lines 4, 9, 12 and 30 more`."""
    shown = ", ".join(map(str, lines[:5]))
    more = f" and {len(lines) - 5:,} more" if len(lines) > 5 else ""
    return f"line{'s' if len(lines) > 1 else ''} {shown}{more}"
