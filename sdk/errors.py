"""Every error that glucopulse raises on purpose. A message gives the cause, then the remedy."""


class GlucopulseError(Exception):
    """The root of every error that glucopulse raises on purpose.

    Args:
        message: For people: the cause, then the remedy.
        reason: For programs: a short, stable code. Each subclass has a default.

    Examples:
        >>> from glucopulse.sdk import Address, GlucopulseError
        >>> try:
        ...     Address.parse("dexcom://us?password=x")
        ... except GlucopulseError as error:
        ...     print(error.reason)
        secret-in-address
    """

    exit_status = 1
    reason = "failed"

    def __init__(self, message: str, *, reason: str | None = None) -> None:
        super().__init__(message)
        if reason is not None:
            self.reason = reason


class InputError(GlucopulseError, ValueError):
    """A file, value, address or option cannot be used as given."""

    exit_status = 2
    reason = "bad-input"


class MissingExtraError(GlucopulseError, ImportError):
    """An optional package is absent or broken."""

    exit_status = 2
    reason = "missing-extra"


class DeviceError(GlucopulseError):
    """A device or feed failed in a way that trying again will not mend."""

    exit_status = 3
    reason = "device-failed"


class LinkLostError(DeviceError):
    """The link or service went away. `Device` answers this by reconnecting.

    Args:
        message: The cause, then the remedy.
        reason: A code in place of `link-lost`.
        retry_after_s: The least time to wait before trying again, as a rate limit may ask.
    """

    reason = "link-lost"

    def __init__(
        self, message: str, *, reason: str | None = None, retry_after_s: float = 0
    ) -> None:
        super().__init__(message, reason=reason)
        self.retry_after_s = retry_after_s


class ProtocolError(DeviceError):
    """The peer sent bytes that break its protocol.

    Args:
        message: The cause, then the remedy.
        reason: A code in place of `protocol`.
        data: The bytes at fault. The first 32 are added to the message.
    """

    reason = "protocol"

    def __init__(self, message: str, *, reason: str | None = None, data: bytes = b"") -> None:
        shown = f" Bytes: {data[:32].hex(' ')}{' ...' if len(data) > 32 else ''}" if data else ""
        super().__init__(message + shown, reason=reason)
        self.data = data


class UnusableSignalError(GlucopulseError):
    """A recording is readable, but too short or too poor to estimate from."""

    exit_status = 4
    reason = "unusable-signal"
