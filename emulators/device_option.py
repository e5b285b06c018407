"""The pytest option that puts real hardware in an emulator's place."""

from __future__ import annotations

import pytest

DEVICE_OPTION = "--glucopulse-device"


def given_devices(config: pytest.Config) -> list[str]:
    """The addresses on the command line."""
    return list(config.getoption(DEVICE_OPTION))


def stand_in(config: pytest.Config, address: str) -> str | None:
    """The address on the command line that is of the same kind as this one, if any."""
    return next((given for given in given_devices(config) if _kind(given) == _kind(address)), None)


def _kind(text: str) -> str:
    from glucopulse.sdk import Address

    address = Address.parse(text)
    return address.target.lower() if address.scheme == "emu" else address.scheme.partition("+")[0]
