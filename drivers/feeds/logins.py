"""Where logins come from: arguments, the environment, the system keyring, then a prompt."""

import asyncio
import os
from collections.abc import Mapping
from contextlib import suppress

from glucopulse.drivers import terminal
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.errors import DeviceError, InputError

_FIELDS = {
    "dexcom": ("username", "password"),
    "libre": ("username", "password"),
    "nightscout": ("token",),
}


def save_login(address: str, login: Mapping[str, str] | None) -> None:
    """Keep a feed's login in the system keyring, where opening the feed will find it.

    Args:
        address: The feed, such as `dexcom://us`.
        login: Its `username` and `password`; for Nightscout, its `token`. None forgets the login.

    Raises:
        InputError: The address takes no login, the keys are wrong, or the keyring is locked or
            absent.

    Examples:
        >>> from glucopulse.drivers.feeds import save_login
        >>> save_login("nightscout+https://cgm.example", None)  # Forgets that site's token.
    """
    import keyring

    parsed = Address.parse(address)
    fields = _FIELDS.get(_feed(parsed))
    if fields is None:
        raise InputError(f"{parsed} takes no login. Name a Dexcom, Libre or Nightscout feed.")
    if login is not None and (set(login) != set(fields) or not all(login.values())):
        raise InputError(f"A login for {parsed} is a {' and a '.join(fields)}. Give just that.")
    entry = _keyring_entry(parsed)
    for field in fields:
        # Backends raise what they like, and their messages may quote the secret.
        with suppress(Exception):
            if login is None:
                keyring.delete_password(entry, field)
            else:
                keyring.set_password(entry, field, login[field])
    if _saved(parsed) != dict(login or {}):
        raise InputError(
            "The system keyring is locked or absent, so the login was not changed there. "
            f"Unlock it, or set {_variables(parsed)} instead.",
            reason="no-keyring",
        )


class Login:
    """A feed's secrets, each looked up when first needed. None shows in a repr."""

    def __init__(self, address: Address, title: str, **given: str | None) -> None:
        self._address = address
        self._title = title
        self._values: dict[str, str] = {}
        self._searched = False
        for field, value in given.items():
            if value is None:
                value = os.environ.get(_variable(address, field)) or None
            if value is not None:
                self._values[field] = value

    async def find(self, field: str) -> str | None:
        """A secret that is known without asking."""
        if field not in self._values and not self._searched:
            self._searched = True
            saved = await asyncio.to_thread(_saved, self._address)
            # Another account's password would only count towards a lockout.
            if self._values.get("username", saved.get("username")) == saved.get("username"):
                self._values = saved | self._values
        return self._values.get(field)

    async def require(self, field: str) -> str:
        """A secret, asked for if it is not known and there is a terminal."""
        value = await self.find(field)
        if not value and terminal.is_interactive():
            prompt = f"{self._title} {field}: "
            if field == "username":
                terminal.tell(prompt, end="")
                value = await terminal.read_line()
            else:
                value = terminal.read_secret(prompt)
        if not value:
            raise DeviceError(
                f"{self._title} needs a {field}. Set {_variables(self._address)}, save the login "
                "in the system keyring, or run this in a terminal to be asked.",
                reason="no-login",
            )
        self._values[field] = value
        return value


def _feed(address: Address) -> str:
    return address.scheme.partition("+")[0]


def _variable(address: Address, field: str) -> str:
    return f"GLUCOPULSE_{_feed(address)}_{field}".upper()


def _variables(address: Address) -> str:
    return " and ".join(_variable(address, field) for field in _FIELDS[_feed(address)])


def _keyring_entry(address: Address) -> str:
    """A token is saved for its own site, so that it is never sent to another."""
    site = f"-{address.target.rstrip('/').lower()}" if _feed(address) == "nightscout" else ""
    return f"glucopulse-{_feed(address)}{site}"


def _saved(address: Address) -> dict[str, str]:
    import keyring

    saved = {}
    with suppress(Exception):  # A computer without a working keyring has nothing saved.
        for field in _FIELDS[_feed(address)]:
            if value := keyring.get_password(_keyring_entry(address), field):
                saved[field] = value
    return saved
