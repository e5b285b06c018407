"""The ways in which people and programs save a comma-separated table again."""

import csv
import gzip
import io
import re
import zipfile

import openpyxl


def _rows(text):
    return list(csv.reader(io.StringIO(text)))


def _joined(rows, delimiter=",", **options):
    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter, lineterminator="\n", **options).writerows(rows)
    return stream.getvalue()


def _decimal_commas(text):
    return [
        [c.replace(".", ",") if re.fullmatch(r"-?\d+\.\d+", c) else c for c in row]
        for row in _rows(text)
    ]


def workbook(*sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def _typed(text):
    return [
        [float(c) if re.fullmatch(r"-?\d+(\.\d+)?", c) else c or None for c in row]
        for row in _rows(text)
    ]


def _header(text, change):
    first, _, rest = text.partition("\n")
    return f"{change(first)}\n{rest}"


RESAVINGS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "unicode text": lambda text: _joined(_rows(text), "\t").encode("utf-16"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "double spaced": lambda text: text.replace("\n", "\n\n"),
    "semicolons": lambda text: _joined(_rows(text), ";"),
    "decimal commas": lambda text: _joined(_decimal_commas(text), ";"),
    "quoted decimal commas": lambda text: _joined(_decimal_commas(text)),
    "all quoted": lambda text: _joined(_rows(text), quoting=csv.QUOTE_ALL),
    "stray spaces": lambda text: _joined([[f" {c} " for c in row] for row in _rows(text)]),
    "closing separator": lambda text: text.replace("\n", ",\n"),
    "title": lambda text: f"sep=,\nExport of 14 März\n\n{text}",
    "empty rows below": lambda text: f"{text},,,\n \n\n",
    "capitals": lambda text: _header(text, str.upper),
    "words": lambda text: _header(text, lambda names: names.replace("_", " ").title()),
    "gzip": lambda text: gzip.compress(text.encode()),
    "xlsx": lambda text: workbook(_typed(text)),
    "xlsx in one column": lambda text: workbook([[line] for line in text.splitlines()]),
}
