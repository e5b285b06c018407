"""Keeping another library's routine complaints out of the log while we are the cause of them."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

_earlier_levels: dict[str, list[int]] = {}


@contextmanager
def quieted(name: str) -> Iterator[None]:
    """Raise a logger's level for a while, unless it was lowered for debugging. Uses may overlap."""
    logger, earlier = logging.getLogger(name), _earlier_levels.setdefault(name, [])
    earlier.append(logger.level)
    if not logging.NOTSET < logger.level < logging.WARNING:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(earlier.pop())
