"""Turning what bleak and the system raise into errors with a cause and a remedy."""

import re

from bleak.exc import (
    BleakBluetoothNotAvailableError,
    BleakCharacteristicNotFoundError,
    BleakDBusError,
    BleakError,
    BleakGATTProtocolError,
)

from glucopulse.sdk.errors import DeviceError, LinkLostError

FAILURES = (BleakError, OSError, EOFError)

_UNUSABLE = {
    "no-bluetooth": "This computer has no Bluetooth LE adapter. Plug in a Bluetooth 4.2 dongle.",
    "bluetooth-off": "Bluetooth is switched off. Switch it on (Linux: bluetoothctl power on).",
    "bluetooth-denied": (
        "This program may not use Bluetooth. Allow it in the system's privacy settings "
        "(Linux: add your user to the group bluetooth)."
    ),
    "no-bluetooth-service": (
        "The system's Bluetooth service is not running. On Linux, install BlueZ and run "
        "`sudo systemctl start bluetooth`; a container also needs the host's D-Bus socket."
    ),
}
_UNUSABLE_BY_NAME = {
    "NO_BLUETOOTH": "no-bluetooth",
    "NO_BLE_CENTRAL_ROLE": "no-bluetooth",
    "POWERED_OFF": "bluetooth-off",
    "DENIED_BY_USER": "bluetooth-denied",
    "DENIED_BY_SYSTEM": "bluetooth-denied",
    "DENIED_BY_UNKNOWN": "bluetooth-denied",
    "org.bluez.Error.NotReady": "bluetooth-off",
    "org.freedesktop.DBus.Error.AccessDenied": "bluetooth-denied",
    "org.freedesktop.DBus.Error.ServiceUnknown": "no-bluetooth-service",
    "org.freedesktop.DBus.Error.NameHasNoOwner": "no-bluetooth-service",
    "org.freedesktop.systemd1.NoSuchUnit": "no-bluetooth-service",
}
# Insufficient authentication, authorisation, key size and encryption.
_UNPAIRED_CODES = (0x05, 0x08, 0x0C, 0x0F)
# bleak passes macOS's and Windows' failures on as text. Apple's codes hold in every language.
_APPLE_ATT_ERROR = re.compile(r"Domain=CBATTErrorDomain Code=(\d+)")
_APPLE_BOND_LOST = re.compile(r"Domain=CBErrorDomain Code=14\b")
_PAIRING_FAILED = re.compile(
    r"org\.bluez\.Error\.(Authentication|NotAuthorized|NotPermitted\] Not paired)"
    r"|Domain=CBErrorDomain Code=1[56]\b"  # Encryption timed out; too many paired devices.
    r"|^(Could not pair|Failure trying to pair|Device does not support pairing)"
)
_MAY_PASS = {*_UNUSABLE, "bluetooth-unusable", "not-found", "in-use"} - {"bluetooth-denied"}


class GattRefusedError(DeviceError):
    """The device answered a read or write with an ATT error.

    Args:
        message: The cause, then the remedy.
        reason: A code in place of `gatt-refused`.
        code: The ATT error's number.
    """

    reason = "gatt-refused"

    def __init__(self, message: str, *, reason: str | None = None, code: int = 0) -> None:
        super().__init__(message, reason=reason)
        self.code = code


def explain(error: Exception, target: str) -> DeviceError:
    """Our error for a failure while connecting or connected."""
    if reason := _UNUSABLE_BY_NAME.get(_name(error)):
        return DeviceError(_UNUSABLE[reason], reason=reason)
    if _APPLE_BOND_LOST.search(str(error)):
        return bond_lost(target)
    code = _att_code(error)
    if code in _UNPAIRED_CODES or _PAIRING_FAILED.search(str(error)):
        return GattRefusedError(
            f"{target} needs pairing, which did not succeed. Remove it from the system's "
            "Bluetooth devices, put it in pairing mode and try again. On Windows, pair a device "
            "that has a passkey in Settings.",
            reason="not-paired",
            code=code,
        )
    if code:
        return GattRefusedError(
            f"{target} refused a request with ATT error 0x{code:02X}. Restart it and try again.",
            code=code,
        )
    if isinstance(error, BleakCharacteristicNotFoundError):
        return DeviceError(
            f"{target} lacks the characteristic {error.char_specifier}. Check its firmware.",
            reason="wrong-device",
        )
    cause = "gave no answer" if isinstance(error, TimeoutError) else f"was lost ({error})"
    return LinkLostError(f"{target} {cause}. Keep the device on and within reach.")


def bond_lost(target: str, address: str = "ADDRESS") -> DeviceError:
    """Our error for a device that no longer has the keys that the system holds for it."""
    return DeviceError(
        f"{target} seems to have forgotten its pairing with this computer, as after a reset. If "
        "it is within reach, remove it from the system's Bluetooth devices (Linux: "
        f"`bluetoothctl remove {address}`), put it in pairing mode and try again.",
        reason="bond-lost",
    )


def may_pass(error: DeviceError) -> bool:
    """Whether waiting may mend this, given that the device was in reach a moment ago."""
    return error.reason in _MAY_PASS


def explain_scan_failure(error: Exception) -> DeviceError:
    """Our error for a scan that would not start."""
    reason = _UNUSABLE_BY_NAME.get(_name(error))
    if isinstance(error, PermissionError):
        reason = "bluetooth-denied"
    elif isinstance(error, FileNotFoundError | ConnectionRefusedError):
        reason = "no-bluetooth-service"
    if reason:
        return DeviceError(_UNUSABLE[reason], reason=reason)
    if isinstance(error, DeviceError):
        return error
    return DeviceError(
        f"Bluetooth is not usable ({error or type(error).__name__}). Switch it off and on again.",
        reason="bluetooth-unusable",
    )


def _name(error: Exception) -> str:
    if isinstance(error, BleakBluetoothNotAvailableError):
        return error.reason.name
    return error.dbus_error if isinstance(error, BleakDBusError) else ""


def _att_code(error: Exception) -> int:
    if isinstance(error, BleakGATTProtocolError):
        return int(error.code)
    return int(match[1]) if (match := _APPLE_ATT_ERROR.search(str(error))) else 0
