"""The options and the virtual person that all of our emulators share."""

from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path
from typing import ClassVar

import numpy as np

from glucopulse.emulators.faults import FaultScript
from glucopulse.emulators.person import CGM_INTERVAL_S, PERSON_OPTIONS, RHYTHMS, VirtualPerson
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.devices.clock import Clock
from glucopulse.sdk.devices.emulator import Emulator
from glucopulse.sdk.values.events import Reference, ReferenceKind
from glucopulse.sdk.values.recording import Recording

__all__ = ["PersonEmulator"]

COMMON_OPTIONS = frozenset({"seed", "effect", "speed", "start", "faults"}) | PERSON_OPTIONS


class PersonEmulator(Emulator):
    """An emulator worn by the virtual person, whose second 0 is the clock's start.

    Args:
        address: Its options `seed`, `effect`, `faults` and those of the person are read here.
        clock: The time that it shares with its driver.

    Attributes:
        person: The `VirtualPerson` who wears it.
        faults: The script of the faults that are named in `fault_kinds`.
        random: A generator with the address's `seed`.

    Raises:
        InputError: An option or fault is unknown, or has a bad value.
    """

    options: ClassVar[frozenset[str]] = frozenset()
    """Address options beyond the common ones."""
    fault_kinds: ClassVar[frozenset[str]] = frozenset()

    def __init__(self, address: Address, clock: Clock) -> None:
        super().__init__(address, clock)
        address.allow_only(COMMON_OPTIONS | self.options)
        self.seed = address.integer("seed", 0)
        # An emulator's own option of the same name stays its own.
        chosen = {k: v for k, v in address.options.items() if k in PERSON_OPTIONS - self.options}
        self.person = VirtualPerson(self.seed, address.number("effect", 1.0, at_most=10), **chosen)
        # A file's heart cannot be given another rhythm.
        kinds = self.fault_kinds.difference(RHYTHMS if "replay" in address.options else ())
        self.faults = FaultScript(kinds, address.options.get("faults", ""))
        self.random = np.random.default_rng(self.seed)

    def replayed_recording(self) -> Recording | None:
        """The recording that the `replay` and `rate` options name, if any."""
        if "replay" not in self.address.options:
            return None
        from glucopulse.sdk.files import read_recording

        rate_hz = self.address.number("rate", 0, at_least=1) or None
        recording = read_recording(Path(self.address.options["replay"]), rate_hz=rate_hz)
        self.replay_length = len(recording.values)
        return recording

    def cgm_readings(self, history_s: float) -> Iterator[Reference]:
        """What the person's CGM has reported lately, oldest first.

        Args:
            history_s: How many seconds to look back.
        """
        now = self.clock.elapsed()
        ticks = np.arange(np.ceil((now - history_s) / CGM_INTERVAL_S), now // CGM_INTERVAL_S + 1)
        seconds = ticks * CGM_INTERVAL_S
        origin = self.clock.started.replace(microsecond=0)
        for second, glucose in zip(seconds, self.person.cgm(seconds), strict=True):
            yield Reference(
                origin + timedelta(seconds=second), float(glucose), ReferenceKind.SENSOR
            )
