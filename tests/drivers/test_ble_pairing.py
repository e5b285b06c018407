"""Passkeys and pairing errors. tests/system/bluez has the same on Linux's real stack."""

import logging

import pytest
from bleak.exc import BleakDBusError, BleakError

from glucopulse.drivers import terminal
from glucopulse.drivers.ble_errors import explain
from glucopulse.sdk import DeviceError, LinkLostError, open_device

METER = "emu://glucometer?speed=0&pairing=passkey"


def answering(text, asked):
    async def ask(name):
        asked.append(name)
        return text

    return ask


async def test_a_passkey_is_asked_for_once_and_never_logged(caplog):
    caplog.set_level(logging.DEBUG, "glucopulse")
    asked = []
    async with open_device(METER, ask_passkey=answering(" 123-456 ", asked)) as meter:
        meter.emulator.peripheral.drop_link()
        assert (await meter.references()).readings
    assert (asked, meter.reconnects) == (["Glucometer"], 1)
    assert "456" not in " ".join(caplog.messages)


@pytest.mark.parametrize(
    ("answer", "reason"),
    [("654321", "wrong-passkey"), (None, "passkey-needed"), ("1234567", "passkey-needed")],
)
async def test_a_bad_answer_is_not_tried_again(answer, reason):
    asked = []
    with pytest.raises(DeviceError) as failure:
        async with open_device(METER, ask_passkey=answering(answer, asked)):
            pass
    assert (failure.value.reason, len(asked)) == (reason, 1)
    assert "654321" not in str(failure.value)


async def test_an_error_in_the_hook_reaches_the_caller():
    async def ask(name):
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        async with open_device(METER, ask_passkey=ask):
            pass


def test_the_terminal_asks_only_if_someone_is_there(cli, monkeypatch):
    unattended = cli("references", METER)
    assert unattended.status == 3
    assert "needs a passkey" in unattended.err

    lines = iter(["12345", "123456"])

    async def read_line():
        return next(lines)

    monkeypatch.setattr(terminal, "is_interactive", lambda: True)
    monkeypatch.setattr(terminal, "read_line", read_line)
    attended = cli("references", METER, "--json")
    assert attended.json["readings"]
    assert "six digits" in attended.err


def apple(doing, domain, code):
    return BleakError(f'{doing}: Error Domain={domain} Code={code} "In any language."')


@pytest.mark.parametrize(
    ("error", "reason"),
    [
        (BleakDBusError("org.bluez.Error.NotPermitted", ["Not paired"]), "not-paired"),
        (BleakDBusError("org.bluez.Error.AuthenticationFailed", []), "not-paired"),
        (BleakDBusError("org.bluez.Error.ConnectionAttemptFailed", []), "link-lost"),
        (apple("Failed to update the notification status", "CBATTErrorDomain", 15), "not-paired"),
        (apple("Failed to discover services", "CBATTErrorDomain", 5), "not-paired"),
        (apple("Failed to update the notification status", "CBATTErrorDomain", 14), "gatt-refused"),
        (apple("failed to connect", "CBErrorDomain", 14), "bond-lost"),
        (apple("failed to connect", "CBErrorDomain", 15), "not-paired"),
        (apple("failed to connect", "CBErrorDomain", 6), "link-lost"),
        (BleakError("Failure trying to pair with device!"), "not-paired"),
        (BleakError("Could not pair with device: FAILED"), "not-paired"),
        (BleakError("Device does not support pairing"), "not-paired"),
        (BleakError("Could not get GATT services: Unreachable"), "link-lost"),
    ],
)
def test_only_a_lost_link_is_retried(error, reason):
    ours = explain(error, "Meter")
    assert ours.reason == reason
    assert isinstance(ours, LinkLostError) == (reason == "link-lost")
