"""How commands talk: results on standard output, messages and progress on standard error."""

import dataclasses
import json
import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

from rich.console import Console

from glucopulse.sdk.support.progress import Progress

INTERRUPTED_STATUS = 130
RESEARCH_ONLY = "Research software. Not for treatment decisions."
EMULATED = "EMULATED: these figures test the software, not accuracy in people."


def _console(*, stderr: bool = False) -> Console:
    # Markup is off so that a name like "[red]" stays text.
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def say(text: str = "", *, style: str | None = None) -> None:
    """Print part of the result, for people."""
    _console().print(text, style=style, soft_wrap=True)


def warn(text: str) -> None:
    """Print a message that is not the result."""
    _console(stderr=True).print(text, soft_wrap=True)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]], title: str = "") -> None:
    """Print a table, for people."""
    import rich.box
    from rich.table import Table

    table = Table(title=title or None, title_justify="left", box=rich.box.SIMPLE_HEAD)
    for column in columns:
        table.add_column(column, overflow="fold")
    for row in rows:
        table.add_row(*("-" if cell is None else str(cell) for cell in row))
    _console().print(table)


def print_json(document: object) -> None:
    """Print one JSON document on one line."""
    print(json.dumps(jsonable(document), allow_nan=False), flush=True)


def jsonable(value: Any) -> Any:
    """Dataclasses as objects, times as ISO 8601, arrays as lists, a missing number as null."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {f.name: jsonable(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if hasattr(value, "tolist"):
        return jsonable(value.tolist())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if isinstance(value, datetime):
        return value.isoformat()
    return str(value) if isinstance(value, Path) else value


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """A `Progress` that draws a bar per task, when standard error is a terminal."""
    import rich.progress

    console = _console(stderr=True)
    tasks: dict[str, rich.progress.TaskID] = {}
    with rich.progress.Progress(
        console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    ) as bars:

        def report(task: str, done: int, total: int) -> None:
            if task not in tasks:
                tasks[task] = bars.add_task(task)
            bars.update(tasks[task], completed=done, total=total, visible=done < total)

        yield report


@contextmanager
def logging_to_stderr() -> Iterator[None]:
    """Show our own log. Other libraries' stay as they are, since theirs can hold secrets."""
    logger, handler = logging.getLogger("glucopulse"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(name)s: %(message)s"))
    logger.addHandler(handler)
    logger.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(logging.NOTSET)
