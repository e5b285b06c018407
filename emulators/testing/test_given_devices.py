"""The contract with no test file of one's own.

pytest --pyargs glucopulse.emulators.testing --glucopulse-device ADDRESS
"""

import pytest

from glucopulse.emulators.device_option import given_devices
from glucopulse.emulators.testing import ReferenceContract, SensorContract


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    """Run every check on each address."""
    unnamed = pytest.param("", marks=pytest.mark.skip(reason="give --glucopulse-device ADDRESS"))
    metafunc.parametrize("device_address", given_devices(metafunc.config) or [unnamed])


class TestDevice(SensorContract, ReferenceContract):
    """Skips the checks for the other kind of device."""

    _skips_other_kind = True
