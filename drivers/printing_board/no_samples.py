"""Why a port gives no samples: silence, other text, or the wrong baud rate."""

import re
import time
from collections.abc import Awaitable, Callable

from glucopulse.drivers.serial_link import Arrival, SerialLink
from glucopulse.sdk.errors import DeviceError

_COMMON_BAUDS = (9600, 115_200, 57_600, 38_400, 19_200, 230_400, 460_800, 921_600, 500_000)
_TRIAL_S = 0.4
_ENOUGH_BYTES = 64
_ENDS_IN_TEXT = re.compile(r"[ -~\t\r\n]{24}$")


def is_garbled(data: bytes) -> bool:
    """Whether bytes are no text, as those received at the wrong speed are not."""
    text = data.decode(errors="replace")
    # An ESP8266 boots at a speed of its own, and the sketch's text follows the noise.
    if _ENDS_IN_TEXT.search(text):
        return False
    unreadable = sum(c == "\ufffd" or not (c.isprintable() or c in "\r\n\t") for c in text)
    # At half the right speed most bytes still look like letters, but no line ever ends.
    has_lines = len(text) < _ENOUGH_BYTES or "\n" in text
    return unreadable > (0.2 if has_lines else 0.05) * len(text)


async def wrong_baud(
    link: SerialLink, baud: int, receive: Callable[[float], Awaitable[Arrival | None]]
) -> DeviceError:
    """Listen at the other common speeds, so as to name the right one."""
    remedy = (
        "Set baud= to the number in the sketch's Serial.begin(). A device that sends binary data "
        "needs its own driver, such as ips:// or meter+serial://."
    )
    for other in (other for other in _COMMON_BAUDS if other != baud):
        try:
            link.set_baud(other)
        except DeviceError:
            continue
        heard, deadline = b"", time.monotonic() + _TRIAL_S
        await receive(_TRIAL_S)  # These bytes may have come at the speed before.
        while len(heard) < _ENOUGH_BYTES and time.monotonic() < deadline:
            heard += arrival.data if (arrival := await receive(0)) else b""
        if heard.count(b"\n") and len(heard) >= 12 and not is_garbled(heard):
            remedy = f"It prints text at {other}: put baud={other} in the address."
            break
    return DeviceError(
        f"What arrives on {link.name} at {baud} baud is not text, so the baud rate is probably "
        f"wrong. {remedy}",
        reason="wrong-baud",
    )


def no_samples(port: str, heard: bytes, last_line: str) -> DeviceError:
    """The error for a board that prints nothing, or only messages."""
    if not heard:
        return DeviceError(
            f"Nothing arrives on {port}. Check the port and baud=, and that the sketch prints "
            "without waiting for a key or a finger.",
            reason="no-answer",
        )
    shown = last_line or heard.decode(errors="replace")
    return DeviceError(
        f"The board on {port} prints no steady stream of numbers. Its last line was "
        f"{shown[:80]!r}. Check the sensor's wiring, and that the sketch prints every raw sample "
        "with println().",
        reason="no-samples",
    )
