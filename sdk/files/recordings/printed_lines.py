"""Samples as a board prints them, a line at a time, for live ports and saved logs alike."""

import math
import re
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from glucopulse.sdk.files.recordings.columns import known_names
from glucopulse.sdk.files.tables.text import clean

_Names: TypeAlias = tuple[str, ...]

_LONGEST_LINE = 2000
_LINES_TO_SETTLE = 12
_MOST_LINES_WAITING = 400
_MONITOR_TIME = re.compile(
    r"\[?((?:\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d:\d\d(?:[.:,]\d+)?)(?:\]| ?-?>) ?"
)
_NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?|-?(?:nan|inf|ovf|null)"
_FIELD = re.compile(
    r"(?<![\w.])(?:(?P<name>(?:[a-z]|\d+ ?nm)[\w ()./%-]{0,30}?) ?(?:[:=] *\[?|\[))?"
    rf"(?P<value>{_NUMBER})(?:(?(name)[a-z%]{{0,3}}|)(?![\w.:=]))",
    re.IGNORECASE,
)
_TAGGED = re.compile(rf"[$#>]?([a-z]+)[ ,]?((?:{_NUMBER})(?:[, ].*)?)", re.IGNORECASE)
_TERMINAL_CODE = re.compile(r"\x1b\[[\d;]*[A-Za-z]")
# One light has one value, so its commas part thousands. Those in `ppg:512,498` part channels.
_GROUPED = re.compile(
    r"\b(?:r|red|ir|infrared|green|\d+ ?nm) ?[:=\[] *[1-9]\d{0,2}(?:,\d{3})+(?!\d)", re.IGNORECASE
)
_BETWEEN_NUMBERS = re.compile(r"[\s,;|\[\]()<>{}]*")


@dataclass(frozen=True)
class PrintedSample:
    """A value for each of the parser's `names`. `clock` is a serial monitor's stamp, if any."""

    values: tuple[float, ...]
    clock: str = ""


@dataclass(frozen=True)
class _Line:
    names: _Names
    values: tuple[float, ...]
    clock: str
    text: str


class LineParser:
    """Finds the form that most lines share, then gives a sample for each line of that form.

    It reads bare numbers, `red=1, ir=2`, `red:1,ir:2`, `R[1] IR[2]`, JSON lines, and channels that
    take turns on lines of their own. Until the form is clear, `names` is None and lines are held
    back. A column without a name has an empty one. `skipped` counts the lines that were not
    samples: banners, messages and cut lines.
    """

    def __init__(self) -> None:
        self.names: _Names | None = None
        self.skipped = 0
        self._waiting: deque[_Line] = deque()
        self._forms: list[_Names] = []
        self._parts: list[_Line] = []

    def feed(self, text: str) -> list[PrintedSample]:
        """The samples that this line completes or releases, oldest first."""
        if (line := _parse(text)) is None:
            return []
        if self.names is not None:
            return self._take(line)
        self._waiting.append(line)
        if len(self._waiting) > _MOST_LINES_WAITING:
            self._waiting.popleft()
            self.skipped += 1
        alike = sum(other.names == line.names for other in self._waiting)
        return self.finish() if line.values and alike >= _LINES_TO_SETTLE else []

    def finish(self) -> list[PrintedSample]:
        """Settle on the form of the lines so far, and release them. For the end of a short log."""
        counts = Counter(line.names for line in self._waiting if line.values)
        if not counts:
            return []
        lines, self._waiting = list(self._waiting), deque()
        self._forms = _forms_in_turn(lines, counts)
        self.names = sum(self._forms, ())
        if not any(self.names):
            usual = [line for line in lines if line.names == self.names]
            above = lines[: lines.index(usual[min(1, len(usual) - 1)])]
            if looks_cut(usual[0].values[0], [line.values[0] for line in usual[1:]]):
                lines.remove(usual[0])
                self.skipped += 1
            if header := _header(above, len(self.names)):
                self.names = header
                self.skipped -= 1
        return [sample for line in lines for sample in self._take(line)]

    def _take(self, line: _Line) -> list[PrintedSample]:
        if self._parts and line.names == self._forms[0]:
            self.skipped += len(self._parts)
            self._parts = []
        form = self._forms[len(self._parts)]
        # A sketch may add a field, such as a heart rate, to some lines only.
        # A name that comes twice is that of the next line, which ran into this one.
        head, added = line.names[: len(form)], line.names[len(form) :]
        if head != form or (added and (not all(form) or form[0] in added)):
            self.skipped += 1
            return []
        self._parts.append(line)
        if len(self._parts) < len(self._forms):
            return []
        parts, self._parts = self._parts, []
        values = (p.values[: len(f)] for p, f in zip(parts, self._forms, strict=True))
        return [PrintedSample(sum(values, ()), parts[0].clock)]


def plain(text: str) -> str:
    """A line without a terminal's colours and without thousands separators."""
    return _GROUPED.sub(lambda number: number[0].replace(",", ""), _TERMINAL_CODE.sub("", text))


def looks_cut(value: float, neighbours: Sequence[float]) -> bool:
    """Whether a number seems to have lost digits, beside those of the lines next to it."""
    sizes = [abs(other) for other in neighbours]
    if len(sizes) < 3 or not 10 <= max(sizes) < 1.5 * min(sizes):
        return False
    return abs(value) < 0.6 * min(sizes) and len(f"{abs(value):.0f}") < len(f"{min(sizes):.0f}")


def is_decorated(text: str) -> bool:
    """Whether a line holds numbers with names or a monitor's stamp, as no table's row does."""
    line = _parse(text)
    if line is None or not line.values:
        return False
    if line.clock:
        return not re.match(r"[^]]*\][,;\t]", text)
    is_named = any(line.names) and all(line.names[1:]) and re.search(r"[:=\[]", text)
    return bool(is_named) and not re.search(r"\b\d\d?:\d\d\b", text)


def _parse(text: str) -> _Line | None:
    """A line's fields, of which a banner has none. None for an empty line."""
    text = plain(re.sub("[\"']", "", text[: 2 * _LONGEST_LINE]))
    text, clock = clean(text.replace("\t", ",")), ""
    if stamp := _MONITOR_TIME.match(text):
        text, clock = text[stamp.end() :], re.sub(r"(?<=:\d\d:\d\d)[:,]", ".", stamp[1])
    if not (text := text.strip(" ,")):
        return None
    fields = _fields(text) if len(text) < _LONGEST_LINE else []
    return _Line(tuple(n for n, _ in fields), tuple(v for _, v in fields), clock, text)


def _fields(text: str) -> list[tuple[str, float]]:
    if tagged := _TAGGED.fullmatch(text) if not _FIELD.match(text) else None:
        text = f"{tagged[1]}:{tagged[2]}"  # As in `S512` or `PPG,1,2`.
    fields = [((m["name"] or "").strip(), _number(m["value"])) for m in _FIELD.finditer(text)]
    if any(name for name, _ in fields):
        return _numbered(fields)
    return fields if _BETWEEN_NUMBERS.fullmatch(_FIELD.sub("", text)) else []


def _numbered(fields: list[tuple[str, float]]) -> list[tuple[str, float]]:
    """`ppg:1,2` has the fields `ppg 1` and `ppg 2`."""
    groups: list[tuple[str, list[float]]] = []
    for name, value in fields:
        if name or not groups:
            groups.append((name, []))
        groups[-1][1].append(value)
    return [
        (f"{name} {number}" if name and len(values) > 1 else name, value)
        for name, values in groups
        for number, value in enumerate(values, 1)
    ]


def _number(text: str) -> float:
    value = math.nan if text[-1].isalpha() else float(text)
    return value if math.isfinite(value) else math.nan


def _forms_in_turn(lines: list[_Line], counts: Counter[_Names]) -> list[_Names]:
    """The commonest form, or those that are as common and name other channels, in their order."""
    [(usual, most)] = counts.most_common(1)
    forms = [form for form, count in counts.items() if count >= max(most - 2, 2)]
    names = sum(forms, ())
    if len(forms) < 2 or not all(names) or len(set(names)) < len(names):
        return [usual]
    return list(dict.fromkeys(line.names for line in lines if line.names in forms))


def _header(lines: list[_Line], width: int) -> _Names | None:
    """The names in a line such as `red,ir`, above bare numbers."""
    texts = [line.text.rpartition(": ")[2].lstrip("# ") for line in lines if not line.values]
    rows = [re.split(" ?[,;|] ?" if re.search("[,;|]", t) or width == 1 else " ", t) for t in texts]
    fitting = [row for row in rows if len(row) == width and all(n.count(" ") < 2 for n in row)]
    best = max(fitting, key=known_names, default=None)
    # Two words of a banner are no header, unless commas set them apart.
    is_list = width > 1 and best is not None and " ".join(best) not in texts
    return tuple(best) if best and (is_list or known_names(best)) else None
