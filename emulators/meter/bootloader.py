"""The emulated meter's two firmware slots, which swap as MCUboot's do."""

import hashlib
from dataclasses import dataclass

from glucopulse.protocols.mcuboot import parse_image
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.errors import InputError

_OUTCOMES = ("works", "rejected", "crashes", "silent", "silent-confirmed")


@dataclass(frozen=True)
class Slot:
    """The firmware in a slot."""

    version: str
    hash: bytes
    uploaded: bool = False


class Bootloader:
    """An image's body is never run: the option `new_firmware` says how any upload behaves."""

    options = frozenset({"slot", "new_firmware"})

    def __init__(self, settings: Address, version: str) -> None:
        self.slot_bytes = settings.integer("slot", 2**20, at_least=1, at_most=2**24)
        self._outcome = settings.choice("new_firmware", _OUTCOMES, "works")
        self.flash(version)

    def flash(self, version: str) -> None:
        """Wipe both slots and put in this version, as a debug probe would."""
        self.running = Slot(version, hashlib.sha256(version.encode()).digest())
        self.spare: Slot | None = None
        self.confirmed = True
        self.pending = self.permanent = False

    @property
    def silent(self) -> bool:
        """Whether the running firmware ignores the meter protocol."""
        return self.running.uploaded and self._outcome.startswith("silent")

    def store(self, data: bytes) -> None:
        """Fill the spare slot. What is not a readable image leaves it empty."""
        try:
            image = parse_image(data)
        except InputError:
            self.spare = None
        else:
            self.spare = Slot(image.version, image.hash, uploaded=True)

    def boot(self) -> str:
        """Start up, and return the version that runs."""
        pending, permanent = self.pending, self.permanent
        self.pending = self.permanent = False
        if not self.confirmed:
            self._swap(confirmed=True)
        elif pending and self._outcome == "rejected":
            self.spare = None
        elif pending and self._outcome != "crashes":  # A crash swaps twice, to no effect.
            self._swap(confirmed=permanent or self._outcome == "silent-confirmed")
        return self.running.version

    def _swap(self, *, confirmed: bool) -> None:
        assert self.spare is not None
        self.running, self.spare, self.confirmed = self.spare, self.running, confirmed
