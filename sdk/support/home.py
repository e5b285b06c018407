"""Where user data lives."""

import os
from pathlib import Path

import platformdirs

from glucopulse.sdk.errors import InputError


def data_folder() -> Path:
    """`$GLUCOPULSE_HOME` or the platform's data folder, created for this user alone if absent."""
    folder = Path(os.environ.get("GLUCOPULSE_HOME") or platformdirs.user_data_dir("glucopulse"))
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot use {folder} for data ({error.strerror}). Set GLUCOPULSE_HOME to a folder "
            "that you can write to."
        ) from error
    return folder
