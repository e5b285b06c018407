"""How long work reports its progress."""

from collections.abc import Callable
from typing import TypeAlias

Progress: TypeAlias = Callable[[str, int, int], None]
"""Called with the name of a task, the steps done and the steps in all."""


def no_progress(task: str, done: int, total: int) -> None:
    """Report nothing."""
