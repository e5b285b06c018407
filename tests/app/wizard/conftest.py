import asyncio
import shutil
import threading

import pytest
from bleak import BleakScanner
from bleak.exc import BleakBluetoothNotAvailableError, BleakBluetoothNotAvailableReason
from playwright.sync_api import expect
from serial.tools import list_ports

from glucopulse.app.wizard.environment import Environment
from glucopulse.app.wizard.household import Household
from glucopulse.app.wizard.server import Server
from glucopulse.calibration import Store
from glucopulse.drivers import ble_scan
from glucopulse.emulators.study import FIRST_MORNING
from glucopulse.sdk import Clock
from tests.app.wizard.client import PATIENCE_S, Client
from tests.calibration.conftest import verified_store  # noqa: F401


@pytest.fixture(autouse=True)
def no_adapter_and_no_ports(monkeypatch):
    def scanner(backend):
        if backend is None:
            raise BleakBluetoothNotAvailableError("", BleakBluetoothNotAvailableReason.NO_BLUETOOTH)
        return BleakScanner(backend=backend)

    monkeypatch.setattr(ble_scan, "BleakScanner", scanner)
    monkeypatch.setattr(list_ports, "comports", list)


@pytest.fixture
def in_background():
    """Runs a coroutine on an event loop in another thread, and gives its future."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    yield lambda coroutine: asyncio.run_coroutine_threadsafe(coroutine, loop)
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


class Host:
    """A computer that runs one wizard at a time. Its clock moves only while something measures."""

    def __init__(self, in_background):
        self.clock = Clock(FIRST_MORNING, speed=0)
        self._in_background = in_background
        self._running = None

    def start(self, environment=None, profile=None, **options):
        self.stop()
        self.household = Household(
            environment or Environment(Store(), self.clock), profile, **options
        )
        server = Server(self.household)
        client = Client(server.address)
        self._running = server, self._in_background(server.serve()), client
        return client

    def stop(self):
        if self._running:
            (server, serving, client), self._running = self._running, None
            client.http.close()
            server.stop()
            serving.result(PATIENCE_S)

    @property
    def meter(self):
        return self.household.session.sensor.device.emulator


@pytest.fixture
def host(in_background):
    host = Host(in_background)
    yield host
    host.stop()


@pytest.fixture
def daily(host, home, verified_store):  # noqa: F811
    """A wizard in daily use, at lunch time on the day after a verified calibration."""
    home.mkdir()
    shutil.copy(verified_store, home / "store.sqlite")
    host.clock.skip(30 * 3600)
    return host.start().set_up("me", "emu://meter?serial=M1&firmware=1.0", "daily")


@pytest.fixture
def page(browser, request):
    """A 1024 x 600 touch screen. A script error or an outside request fails the test.

    Its parameter, if any, is the browser's locale.
    """
    context = browser.new_context(
        viewport={"width": 1024, "height": 600},
        has_touch=True,
        reduced_motion="reduce",
        locale=getattr(request, "param", "en-US"),
    )
    context.set_default_timeout(1000 * PATIENCE_S)
    expect.set_options(timeout=1000 * PATIENCE_S)
    faults = []
    context.on("weberror", lambda event: faults.append(event.error))
    context.on("console", lambda said: "Security Policy" in said.text and faults.append(said))
    context.on("request", lambda sent: _is_outside(sent.url) and faults.append(sent.url))
    yield context.new_page()
    context.close()
    assert not faults


def _is_outside(url):
    return "//127.0.0.1:" not in url and not url.startswith("file:")
