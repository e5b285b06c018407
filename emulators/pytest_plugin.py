"""The pytest plugin. It loads in every run, so it imports the SDK only once a fixture is used."""

# Annotations stay unevaluated, since pytest 6 lacks some of the names in them.
from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pytest

from glucopulse.emulators.device_option import DEVICE_OPTION, stand_in

if TYPE_CHECKING:
    from glucopulse.emulators.testing import Emulation
    from glucopulse.sdk import Clock


pytest.register_assert_rewrite("glucopulse.emulators.testing")


def pytest_addoption(parser: pytest.Parser) -> None:
    """Add the option for real hardware."""
    parser.getgroup("glucopulse").addoption(
        DEVICE_OPTION,
        action="append",
        default=[],
        metavar="ADDRESS",
        help="Use this device in place of the emulator of its kind. Repeatable.",
    )


def pytest_configure(config: pytest.Config) -> None:
    """Declare the marker, and keep workers from fighting over a device."""
    config.addinivalue_line(
        "markers", "emulated_clock(start=None, speed=0): how the emulators' clock runs"
    )
    if config.getoption(DEVICE_OPTION) and config.getoption("numprocesses", None):
        raise pytest.UsageError(
            f"A device serves one test at a time. Use {DEVICE_OPTION} without -n."
        )


@pytest.fixture
def emulated_clock(request: pytest.FixtureRequest) -> Clock:
    """The clock that this test's emulators share. Waits take no time; `skip(seconds)` jumps."""
    from glucopulse.sdk import Address
    from glucopulse.sdk.devices import emulator

    marker = request.node.get_closest_marker("emulated_clock")
    settings = Address("emu", "clock", {"speed": "0"}).with_options(
        **marker.kwargs if marker else {}
    )
    settings.allow_only({"start", "speed"})
    return emulator.emulated_clock(settings)


@pytest.fixture
def emulate(
    request: pytest.FixtureRequest, emulated_clock: Clock
) -> Iterator[Callable[..., Emulation]]:
    """Makes any registered emulator: `emulate("meter", mtu=23)`."""
    from glucopulse.emulators.testing import Emulation, MeterEmulation

    with ExitStack() as cleanup:

        def make(kind: str, **options: object) -> Emulation:
            make_kind = MeterEmulation if kind in ("meter", "meter+serial") else Emulation
            emulation = make_kind(kind, emulated_clock, stand_in(request.config, f"emu://{kind}"))
            cleanup.callback(emulation.close)
            return emulation.set(**options) if options else emulation

        yield make


def _fixture(kind: str, what: str) -> Any:
    def fixture(emulate: Callable[..., Emulation]) -> Emulation:
        return emulate(kind)

    fixture.__doc__ = f"An emulated {what}. Open it with `.device`, `.open()` or `.serve()`."
    return pytest.fixture(fixture, name=f"emulated_{kind.replace('+', '_')}")


emulated_meter = _fixture("meter", "multi-wavelength meter")
emulated_meter_serial = _fixture("meter+serial", "meter on a serial line")
emulated_ips = _fixture("ips", "infrared pulse sensor")
emulated_serial = _fixture("serial", "board that prints its samples")
emulated_lsl = _fixture("lsl", "Lab Streaming Layer stream")
emulated_polar = _fixture("polar", "Polar sensor")
emulated_biopac = _fixture("biopac", "AcqKnowledge")
emulated_bhapi = _fixture("bhapi", "BIOPAC Hardware API")
emulated_dexcom = _fixture("dexcom", "Dexcom Share")
emulated_libre = _fixture("libre", "LibreLinkUp")
emulated_nightscout = _fixture("nightscout", "Nightscout site")
emulated_glucometer = _fixture("glucometer", "Bluetooth finger-stick meter")
emulated_cgm = _fixture("cgm", "Bluetooth CGM")
