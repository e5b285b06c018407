"""The one string that opens anything: `scheme://target?option=value`, or a file path."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from urllib.parse import quote, unquote

from glucopulse.sdk.errors import InputError

_URL = re.compile(r"([A-Za-z][\w+.-]+)://([^?]*)(?:\?(.*))?", re.DOTALL)
_SECRET_OPTION = re.compile("pass|secret|token|key", re.IGNORECASE)


@dataclass(frozen=True)
class Address:
    """A parsed address, as a driver or an emulator gets it.

    Attributes:
        scheme: The part before `://`. A bare path has the scheme `file`.
        target: The device's ID, port or host, or the path.
        options: What follows the `?`, as text.

    Examples:
        >>> from glucopulse.sdk import Address
        >>> address = Address.parse("serial:///dev/ttyUSB0?rate=100")
        >>> address.target, address.number("rate", 50)
        ('/dev/ttyUSB0', 100.0)
        >>> print(address.with_options(rate=None, baud=9600))
        serial:///dev/ttyUSB0?baud=9600
    """

    scheme: str
    target: str
    options: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def parse(cls, text: str) -> "Address":
        """Split an address into its parts.

        Args:
            text: `scheme://target?option=value&...`, or a file's path.

        Raises:
            InputError: It is empty, or holds a login, password or token.
        """
        match = _URL.fullmatch(text.strip())
        if not text.strip():
            raise InputError("The address is empty. Name a device, such as emu://meter, or a file.")
        if match is None:
            return cls("file", text)
        scheme, target = match[1].lower(), unquote(match[2])
        # Not parse_qsl: that would turn the plus of "hkg-07c+" or "+01:00" into a space.
        pairs = (pair.partition("=") for pair in (match[3] or "").split("&") if pair)
        options = {name: unquote(value) for name, _, value in pairs}
        has_login = scheme != "file" and "@" in target.partition("/")[0]
        if has_login or any(_SECRET_OPTION.search(name) for name in options):
            raise InputError(
                "An address must not hold a login, password or token, because addresses end up in "
                "shell history and logs. Use the environment, the prompt or the system keyring.",
                reason="secret-in-address",
            )
        return cls(scheme, target, options)

    def __str__(self) -> str:
        if self.scheme == "file" and not self.options:
            return self.target
        query = "&".join(f"{k}={quote(v, safe='/:,@+')}" for k, v in self.options.items())
        target = quote(self.target, safe="/:\\[] ")
        return f"{self.scheme}://{target}{'?' if query else ''}{query}"

    def with_options(self, **options: object) -> "Address":
        """A copy with some options changed.

        Args:
            **options: The new values. None removes an option.
        """
        merged = {**self.options, **options}
        return replace(self, options={k: str(v) for k, v in merged.items() if v is not None})

    def allow_only(self, names: Collection[str]) -> None:
        """Refuse unknown options, since a mistyped one would otherwise be silently ignored.

        Args:
            names: The options that are understood.

        Raises:
            InputError: The address has another.
        """
        if unknown := sorted(set(self.options) - set(names)):
            known = f"Its options are: {', '.join(sorted(names))}." if names else "It takes none."
            raise InputError(f"{self.scheme}://{self.target} has no option {unknown[0]!r}. {known}")

    def number(
        self, name: str, default: float, *, at_least: float = 0, at_most: float = math.inf
    ) -> float:
        """An option as a number.

        Args:
            name: The option.
            default: The answer if it is absent.
            at_least: The smallest value allowed.
            at_most: The largest.

        Raises:
            InputError: It is no number, or is out of range.
        """
        if name not in self.options:
            return default
        try:
            value = float(self.options[name])
        except ValueError:
            value = math.nan
        if not (math.isfinite(value) and at_least <= value <= at_most):
            upper = f"to {at_most:g}" if math.isfinite(at_most) else "upwards"
            raise InputError(
                f"{name}={self.options[name]} must be a number from {at_least:g} {upper}."
            )
        return value

    def integer(
        self, name: str, default: int, *, at_least: float = 0, at_most: float = math.inf
    ) -> int:
        """An option as a whole number.

        Args:
            name: The option.
            default: The answer if it is absent.
            at_least: The smallest value allowed.
            at_most: The largest.

        Raises:
            InputError: It is no whole number, or is out of range.
        """
        value = self.number(name, default, at_least=at_least, at_most=at_most)
        if value != int(value):
            raise InputError(f"The option {name}={self.options[name]} must be a whole number.")
        return int(value)

    def choice(self, name: str, choices: Collection[str], default: str) -> str:
        """An option with a fixed set of values, which may be written in any letter case.

        Args:
            name: The option.
            choices: The values allowed, in lower case.
            default: The answer if it is absent.

        Raises:
            InputError: It is none of the choices.
        """
        value = self.options.get(name, default).lower()
        if value not in choices:
            raise InputError(f"The option {name}={value} must be one of: {', '.join(choices)}.")
        return value
