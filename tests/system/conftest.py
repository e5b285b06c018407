import os

import pytest


@pytest.fixture(scope="session")
def require():
    """Skips where a tool is missing. Under CI=true that is a failure."""

    def check(found, missing):
        if not found:
            (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(missing)

    return check
