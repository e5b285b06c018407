"""Clients that others wrote for the real services, on our emulators."""

import asyncio
import socket

import pydexcom
import pylibrelinkup
import pytest
import requests

from glucopulse.sdk import open_device


@pytest.fixture(autouse=True)
def requests_stay_on_loopback(monkeypatch):
    """Fails before any other host is looked up, whether it is a vendor or a proxy."""
    look_up = socket.getaddrinfo

    def checked(host, *arguments, **options):
        if host != "127.0.0.1":
            pytest.fail(f"a request was meant for {host}")
        return look_up(host, *arguments, **options)

    monkeypatch.setattr(socket, "getaddrinfo", checked)
    monkeypatch.setattr(requests.sessions, "get_environ_proxies", lambda *_, **__: {})
    monkeypatch.setattr(requests.utils, "get_environ_proxies", lambda *_, **__: {})


def values(log):
    return [(reading.time, reading.glucose_mg_dl) for reading in log.readings]


async def test_pydexcom_reads_what_we_read():
    async with open_device("emu://dexcom?speed=0") as device:

        class Local(pydexcom.Dexcom):
            def _get_session(self):  # Its constructor logs in, and takes no address.
                server = device.driver.address.options["server"]
                self._base_url = f"{server}/us/ShareWebServices/Services/"
                super()._get_session()

        client = await asyncio.to_thread(Local, **device.emulator.login)
        device.emulator.faults.add("session-expired")
        theirs = await asyncio.to_thread(client.get_glucose_readings)
        assert [(r.datetime, r.value) for r in theirs[::-1]] == values(await device.references())
        with pytest.raises(pydexcom.errors.AccountError):
            await asyncio.to_thread(Local, account_id=client.account_id, password="wrong")


async def test_pylibrelinkup_reads_what_we_read():
    async with open_device("emu://libre?speed=0") as device:
        login = device.emulator.login
        client = pylibrelinkup.PyLibreLinkUp(login["username"], login["password"])
        client.api_url = f"{device.driver.address.options['server']}/eu"
        await asyncio.to_thread(client.authenticate)
        [wearer] = await asyncio.to_thread(client.get_patients)
        points = await asyncio.to_thread(client.graph, wearer)
        points.append(await asyncio.to_thread(client.latest, wearer))
        theirs = [(point.factory_timestamp, point.value_in_mg_per_dl) for point in points]
        assert theirs == values(await device.references())
        device.emulator.faults.add("new-terms")
        with pytest.raises(pylibrelinkup.exceptions.TermsOfUseError):
            await asyncio.to_thread(client.authenticate)
