"""Asking the user. Prompts go to standard error, so that results can be piped."""

import asyncio
import getpass
import os
import select
import signal
import sys
import threading
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress

from glucopulse.sdk.errors import InputError

_POLL_S = 0.05
_LONGEST_LINE = 4096
_waiting_lines: deque[str | None] = deque()
_listeners: list[Callable[[str], bool]] = []


def is_interactive() -> bool:
    """Whether a person is at standard input."""
    return sys.stdin is not None and not sys.stdin.closed and sys.stdin.isatty()


def tell(text: str, end: str = "\n") -> None:
    """Print a prompt or a remark."""
    print(text, end=end, file=sys.stderr, flush=True)


async def read_line() -> str | None:
    """The next line of standard input, or None at its end. Other tasks keep running."""
    if sys.stdin is None or sys.stdin.closed:
        return None
    while not _waiting_lines:
        if is_interactive() and sys.platform != "win32":
            # A thread that waits on a terminal would keep Ctrl-C from ending the program.
            await _poll()
        else:
            _offer(await asyncio.to_thread(_read_line))
    return _waiting_lines.popleft()


@asynccontextmanager
async def listening(take: Callable[[str], bool]) -> AsyncIterator[bool]:
    """Offer each line to `take` first; one that it declines waits for `read_line`.

    Gives whether lines are heard as they are typed, and not only while a question is open.
    """
    at_once = is_interactive() and sys.platform != "win32"
    _listeners.append(take)
    task = asyncio.create_task(_listen()) if at_once else None
    try:
        yield at_once
    finally:
        if task:
            task.cancel()
        _listeners.remove(take)
        _waiting_lines.clear()


async def _listen() -> None:
    while None not in _waiting_lines:
        with suppress(InputError):
            await _poll()


async def _poll() -> None:
    if select.select([sys.stdin], [], [], 0)[0] and not _in_background():
        _offer(_read_line())
    else:
        await asyncio.sleep(_POLL_S)


def _in_background() -> bool:
    """A background job that reads its terminal is suspended, and would stop measuring."""
    with suppress(OSError):
        return sys.platform != "win32" and os.tcgetpgrp(sys.stdin.fileno()) != os.getpgrp()
    return False


def _offer(line: str | None) -> None:
    if line is None or not any(take(line) for take in _listeners):
        _waiting_lines.append(line)


def _read_line() -> str | None:
    try:
        line = rest = sys.stdin.readline(_LONGEST_LINE)
        # The tail of an overlong line must not pass for a line of its own.
        while len(rest) == _LONGEST_LINE and not rest.endswith("\n"):
            rest = sys.stdin.readline(_LONGEST_LINE)
    except UnicodeDecodeError:
        raise InputError("Standard input is not text. Give one value a line.") from None
    return line.rstrip("\r\n") if line else None


def read_secret(prompt: str) -> str:
    """Ask without echo. This blocks, so that the terminal is always put back as it was."""
    if threading.current_thread() is not threading.main_thread():
        return _read_hidden(prompt)
    # The event loop's own handler would swallow the first Ctrl-C.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return _read_hidden(prompt)
    finally:
        signal.signal(signal.SIGINT, handler)


def _read_hidden(prompt: str) -> str:
    try:
        return getpass.getpass(prompt, sys.stderr)
    except EOFError:
        return ""
