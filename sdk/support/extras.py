"""Importing optional packages."""

import importlib
from types import ModuleType

from glucopulse.sdk.errors import MissingExtraError


def import_extra(module: str, extra: str) -> ModuleType:
    """Import `module`, or raise an error that names the command that installs it."""
    try:
        return importlib.import_module(module)
    except Exception as error:  # A broken binary package fails with far more than ImportError.
        raise MissingExtraError(
            f"This needs {module}, which could not be imported ({error}). "
            f'Install it with: pip install ".[{extra}]" in the glucopulse folder.'
        ) from error
