"""Asking the user. Prompts go to standard error, so that results can be piped."""

import asyncio
import getpass
import select
import signal
import sys
import threading

from glucopulse.sdk.errors import InputError

_POLL_S = 0.05
_LONGEST_LINE = 4096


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
    if is_interactive() and sys.platform != "win32":
        # A thread that waits on a terminal would keep Ctrl-C from ending the program.
        while not select.select([sys.stdin], [], [], 0)[0]:
            await asyncio.sleep(_POLL_S)
    return await asyncio.to_thread(_read_line)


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
