"""From a port's bytes to samples, keeping out the lines that were cut or ran together."""

import math
import re
from collections import Counter, deque
from collections.abc import Sequence
from itertools import islice

from glucopulse.drivers.numbering import Row
from glucopulse.sdk.files.recordings.printed_lines import LineParser, looks_cut, plain

_LONGEST_LINE_BYTES = 4096
_LINES_TO_SETTLE = 12
_MOST_LINES_WAITING = 400
_NEIGHBOURS = 8
_NUMBER = re.compile(r"[-+]?(?:\d+(?:\.\d+)?(?:e[-+]?\d+)?|\b(?:nan|inf|ovf|null)\b)", re.I)
_WORD_VALUE = re.compile(r'(?<=[=:]) *"?[a-z][a-z_]*"?(?=[,; \t])', re.I)
_REMARK = re.compile(r"(?<=#)[^#]+$")
_KEY_PROMPT = re.compile(r"\b(press|hit|send|type) (any (key|char)|a key|enter)", re.I)
_UNREADABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\ufffd]")


class LineReader:
    """Gives a row for each whole line, once it is clear what the board's lines look like.

    A line's shape is its text with `#` for each number, less the words that come and go. A line
    with another shape, but made of the same characters, is a damaged sample. Any other is a
    message. `wants_key` is set by one that asks for a key to be pressed.
    """

    def __init__(self) -> None:
        self.last_message = ""
        self._parser = LineParser()
        self._unsettled: deque[tuple[str, float]] = deque(maxlen=_MOST_LINES_WAITING)
        self._seen = 0
        self._shapes: set[str] = set()
        self._usual_length = 1.0
        self.restart()

    @property
    def names(self) -> tuple[str, ...]:
        """Each column's name, which may be empty. There are none until the form is clear."""
        return self._parser.names or ()

    def restart(self) -> None:
        """Forget the line in progress, because the port was opened again."""
        self.wants_key = False
        self._rest = b""
        self._damaged = 0.0
        self._after_message = False

    def feed(self, data: bytes, arrived: float) -> list[Row]:
        """The rows that these bytes complete."""
        *whole, self._rest = re.split(rb"[\r\n]", self._rest + data)
        if len(self._rest) > _LONGEST_LINE_BYTES:
            whole, self._rest = [*whole, self._rest], b"\0"
        rows = []
        for text in filter(None, (plain(line.decode(errors="replace")).strip() for line in whole)):
            self.wants_key |= bool(_KEY_PROMPT.search(text))
            lines = [(text, arrived)] if self._shapes else self._settle(text, arrived)
            rows += [row for line in lines if (row := self._read(*line))]
        return rows

    def _settle(self, text: str, arrived: float) -> list[tuple[str, float]]:
        """Hold a line back, or release them all."""
        self.last_message = text
        self._unsettled.append((text, arrived))
        self._seen += 1
        if self._seen % _LINES_TO_SETTLE:
            return []
        texts = [text for text, _ in self._unsettled]
        counts = Counter(s for s in map(_shape, texts) if "#" in s and not _UNREADABLE.search(s))
        most = max(counts.values(), default=0)
        if most < _LINES_TO_SETTLE:
            return []
        parser = LineParser()
        for text in texts:
            parser.feed(text)
        if parser.names is None:
            return []
        self._parser, self.last_message = parser, ""
        self._shapes = {shape for shape, count in counts.items() if count > most / 2}
        lengths = [len(text) for text in texts if _shape(text) in self._shapes]
        self._usual_length = sum(lengths) / len(lengths)
        return list(self._unsettled)

    def _read(self, text: str, arrived: float) -> Row | None:
        shape = _shape(text)
        if shape not in self._shapes:
            if lines := self._lines_damaged(shape, len(text)):
                self._damaged += lines / len(self._shapes)
                return None
            # A sketch may add a field, such as a heart rate, to some lines only.
            is_longer = shape.startswith(tuple(usual.rstrip("}") for usual in self._shapes))
            if not is_longer or _UNREADABLE.search(text):
                self.last_message, self._after_message = text, True
                return None
        if not (samples := self._parser.feed(text)):
            self._damaged += len(self._shapes) == 1
            return None
        row = Row(samples[0].values, arrived, math.nan, math.ceil(self._damaged))
        row.after_message = self._after_message
        self._damaged, self._after_message = 0, False
        return row

    def _lines_damaged(self, shape: str, length: int) -> int:
        foreign = set(_UNREADABLE.sub("", shape)).difference(*self._shapes)
        if "#" not in shape:
            return any(usual.startswith(shape) for usual in self._shapes)
        # One changed byte is damage, but the one new letter of `T=31` or `B72` is not.
        if len(foreign) <= (shape.count("#") > 1):
            return max(math.ceil(length / self._usual_length - 0.25), 1)
        # Lines with further fields may run together too.
        later = sum(shape.partition("#")[2].count(u) for u in self._shapes if u[0].isalpha())
        return later and later + 1


def _shape(text: str) -> str:
    """Of a remark after the last number, such as `No finger?`, only closing brackets count."""
    shape = "".join(_WORD_VALUE.sub("", _NUMBER.sub("#", text)).split())
    return _REMARK.sub(lambda rest: re.sub(r"[^][}\0-\x1f\ufffd]", "", rest[0]), shape)


class DigitCheck:
    """Leaves out a row in which a number lost or gained digits, though its line looks whole.

    That shows only in a column that keeps to a level, as raw light does: the number is far off
    the level, and the next rows are back on it. `first` stands in for the rows before the stream.
    """

    def __init__(self, columns: Sequence[int], first: Sequence[Row]) -> None:
        self._columns = columns
        self._recent = deque(first[1 : _NEIGHBOURS + 1], maxlen=_NEIGHBOURS)
        self._waiting: deque[Row] = deque()
        self._damaged = 0

    def sound(self, rows: list[Row], *, final: bool = False) -> list[Row]:
        """The rows that pass. A doubtful one waits for two more, unless these are `final`."""
        self._waiting += rows
        passed = []
        while self._waiting:
            row = self._waiting[0]
            doubtful = [c for c in self._columns if self._is_off_level(row, c)]
            if doubtful and len(self._waiting) < 3 and not final:
                break
            self._waiting.popleft()
            after = list(islice(self._waiting, 2))
            if cut := [c for c in doubtful if not all(self._is_off_level(n, c) for n in after)]:
                merged = any(abs(row.values[c]) > abs(self._recent[-1].values[c]) for c in cut)
                self._damaged += row.damaged + 1 + (merged and len(row.values) == 1)
                continue
            row.damaged, self._damaged = row.damaged + self._damaged, 0
            self._recent.append(row)
            passed.append(row)
        return passed

    def _is_off_level(self, row: Row, column: int) -> bool:
        if len(self._recent) < _NEIGHBOURS:
            return False
        value, last = row.values[column], self._recent[-1].values[column]
        # A lone zero is what a failed reading prints, and passes for no pulse.
        if not value or 0.6 * abs(last) <= abs(value) <= 5 * abs(last):
            return False
        level = [other.values[column] for other in self._recent]
        if not abs(value - last) > 2 * (max(level) - min(level)):
            return False
        return looks_cut(value, level) or (abs(value) > abs(last) and looks_cut(1, level))
