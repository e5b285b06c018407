import shutil
from pathlib import Path

import pytest

from glucopulse.calibration import Calibration, Store
from tests.calibration.day_one import add_day


@pytest.fixture(scope="session")
def verified_store(tmp_path_factory):
    path = tmp_path_factory.mktemp("verified") / "store.sqlite"
    calibration = Calibration("me", Store(path))
    add_day(calibration)
    calibration.fit()
    return path


@pytest.fixture
def calibration(verified_store, tmp_path):
    """A verified calibration in a store of its own."""
    return Calibration("me", Store(Path(shutil.copy(verified_store, tmp_path))))
