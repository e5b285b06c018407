"""Saved logs of a serial monitor or plotter, whose lines carry names or the monitor's stamps."""

from dataclasses import replace

import numpy as np

from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.recordings.columns import from_named_columns
from glucopulse.sdk.files.recordings.printed_lines import LineParser, is_decorated, looks_cut
from glucopulse.sdk.files.recordings.signals import Request, Signals
from glucopulse.sdk.files.recordings.time_column import SampleDates, first_sound
from glucopulse.sdk.files.tables.text import Text
from glucopulse.sdk.support import limits

# A monitor stamps a line when the computer gets round to it, not when it was sampled.
_STAMP_JITTER_S = 0.25
_MOST_SKIPPED = 1000


def is_serial_log(lines: list[str]) -> bool:
    """Whether a file that begins with these lines is such a log and not a table."""
    sample = [line for line in lines[:200] if line.strip()][-20:]
    return 2 * sum(map(is_decorated, sample)) > len(sample)


def read_log(request: Request, text: Text) -> Signals:
    """Read the lines that share the commonest form."""
    path, parser = request.path, LineParser()
    limits.check_bytes(path.stat().st_size, limits.MAX_TABLE_BYTES, str(path))
    lines = text.read().split("\n")
    samples = []
    for line in lines:
        samples += parser.feed(line)
        if parser.skipped > len(samples) + _MOST_SKIPPED:
            break
    samples += parser.finish()
    last_cells = [sample.values[-1] for sample in samples[-10:]]
    if lines[-1] and samples and looks_cut(last_cells[-1], last_cells[:-1]):
        samples.pop()
        parser.skipped += 1
    if parser.names is None or parser.skipped > max(len(samples), 50) or not samples:
        raise InputError(
            f"Most lines of {path} are not samples of one form. Print every channel on every "
            "line, like red:1,ir:2.",
            reason="no-samples",
        )
    limits.check_recording(len(samples), len(parser.names), None, str(path))
    notes, clock = list(text.notes), None
    if parser.skipped:
        notes.append(f"Skipped {parser.skipped:,} lines of {path.name} that are not samples.")
    stamps = [sample.clock for sample in samples]
    if 2 * sum(map(bool, stamps)) > len(stamps):
        row = first_sound(stamps)
        dates = SampleDates(request, row, stamps[row])
        seconds = np.array([dates.seconds(stamp) for stamp in stamps])
        clock = replace(dates.column(seconds, notes), jitter_s=_STAMP_JITTER_S)
    values = np.array([sample.values for sample in samples])
    signals = from_named_columns(
        request, parser.names if any(parser.names) else None, values, clock
    )
    signals.notes[:0] = notes
    return signals
