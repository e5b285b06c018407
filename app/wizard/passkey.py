"""Asking on the page for the passkey that a Bluetooth meter shows at its first pairing."""

import asyncio
import re
from collections.abc import Callable

from glucopulse.sdk import InputError


class PasskeyQuestion:
    """`device_name` is set while a device waits for the answer, which is never kept."""

    def __init__(self, changed: Callable[[], None]) -> None:
        self.device_name: str | None = None
        self._answer: asyncio.Future[str | None] | None = None
        self._changed = changed

    async def ask(self, device_name: str) -> str | None:
        """The six digits, or None if the person declines. Cancelled if the device gives up."""
        self.device_name, self._answer = device_name, asyncio.get_running_loop().create_future()
        self._changed()
        try:
            return await self._answer
        finally:
            self.device_name = self._answer = None
            self._changed()

    def answer(self, typed: str | None) -> None:
        """Hand over what was typed, or None to decline."""
        if self._answer is None or self._answer.done():
            raise InputError("The meter has stopped waiting. Test the connection again.")
        digits = None if typed is None else "".join(typed.split())
        if digits is not None and not re.fullmatch("[0-9]{6}", digits):
            raise InputError("A passkey has six digits. Type them as the meter shows them.")
        self._answer.set_result(digits)
