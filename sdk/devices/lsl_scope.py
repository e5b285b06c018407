"""Keeping Lab Streaming Layer's searches on this computer."""

import atexit
import configparser
import os
import shutil
import sys
import tempfile
from pathlib import Path

from glucopulse.sdk.errors import InputError

_VARIABLE = "LSLAPICFG"
_LOOPBACK = "{127.0.0.1}"
_HOST_LISTS = [
    ("lab", "KnownPeers"),
    ("multicast", "MachineAddresses"),
    ("multicast", "AddressesOverride"),
]
_CONFIGURATION = f"""\
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
Interfaces = {_LOOPBACK}
MachineAddresses = {_LOOPBACK}
AddressesOverride = {_LOOPBACK}
[lab]
KnownPeers = {_LOOPBACK}
[log]
level = -3
"""


def confine_lsl() -> None:
    """Confine liblsl to loopback for the rest of this process, since it reads its settings once.

    Raises `InputError` if it may have read others already.
    """
    if is_lsl_confined():
        return
    if "pylsl" in sys.modules:
        raise InputError(
            "pylsl is loaded already, so it can no longer be kept to this computer. Start a new "
            f"process, or set {_VARIABLE} beforehand to a file with ResolveScope = machine.",
            reason="lsl-not-confined",
        )
    path = Path(tempfile.mkdtemp(prefix="glucopulse-")) / "lsl_api.cfg"
    atexit.register(shutil.rmtree, path.parent, ignore_errors=True)
    path.write_text(_CONFIGURATION, encoding="ascii")
    os.environ[_VARIABLE] = str(path)


def is_lsl_confined() -> bool:
    """Whether the configuration file that the environment names keeps to this computer."""
    settings = configparser.ConfigParser(interpolation=None)
    try:
        settings.read(os.environ.get(_VARIABLE, ""), encoding="utf-8")
    except (configparser.Error, UnicodeError):
        return False
    hosts = ",".join(settings.get(*key, fallback="").strip("{}") for key in _HOST_LISTS).split(",")
    return (
        settings.get("multicast", "ResolveScope", fallback="") == "machine"
        and not settings.has_option("multicast", "TTLOverride")
        and {host.strip() for host in hosts} <= {"", "127.0.0.1", "localhost"}
    )
