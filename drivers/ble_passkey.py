"""The six digits that some devices want for their first pairing. They are never logged or kept."""

import re
from collections.abc import Awaitable, Callable
from typing import TypeAlias

from glucopulse.drivers import terminal
from glucopulse.sdk.errors import DeviceError

AskPasskey: TypeAlias = Callable[[str], Awaitable[str | None]]
"""Given a device's name, gets its passkey as typed, or None. Cancelled if the device gives up."""


class PasskeyQuestion:
    """Asks during one pairing, through `ask` or else the terminal, and explains a failure."""

    def __init__(self, device: str, ask: AskPasskey | None) -> None:
        self._device = device
        self._ask = ask or (_ask_in_terminal if terminal.is_interactive() else None)
        self._asked = self._answered = False
        self._error: Exception | None = None

    @property
    def found_nobody(self) -> bool:
        """Whether the device wanted a passkey and there was nobody to ask."""
        return self._asked and self._ask is None

    async def answer(self) -> int | None:
        """The passkey, or None to refuse the pairing."""
        self._asked = True
        try:
            passkey = _parse(await self._ask(self._device)) if self._ask else None
        except Exception as error:  # The Bluetooth stack would swallow it.
            self._error = error
            return None
        self._answered = passkey is not None
        return passkey

    def failure(self) -> Exception | None:
        """Why the pairing failed, if it got as far as the passkey."""
        if self._error or not self._asked:
            return self._error
        if self._answered:
            return DeviceError(
                f"{self._device} did not accept the passkey. Put it in pairing mode again, and "
                "type the six digits on its screen or label.",
                reason="wrong-passkey",
            )
        remedy = (
            "Put it in pairing mode again, and type the six digits within 30 seconds."
            if self._ask
            else "Open it once from a terminal or the wizard, which ask for the six digits."
        )
        return DeviceError(
            f"{self._device} needs a passkey to pair, and none was given. {remedy}",
            reason="passkey-needed",
        )


def _parse(text: str | None) -> int | None:
    digits = re.sub(r"[\s-]", "", text or "")
    return int(digits) if re.fullmatch("[0-9]{6}", digits) else None


async def _ask_in_terminal(device: str) -> str | None:
    terminal.tell(f"Passkey on the screen or label of {device}: ", end="")
    while (line := await terminal.read_line()) and _parse(line) is None:
        terminal.tell("A passkey is six digits. Type it again, or nothing to give up: ", end="")
    return line
