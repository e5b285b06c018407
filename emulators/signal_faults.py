"""Damages and rhythms as scripted faults: the one hook that every sensor emulator uses."""

import math
from itertools import pairwise

import numpy as np

from glucopulse.emulators.damage import DAMAGES, Damage
from glucopulse.emulators.faults import FaultScript
from glucopulse.emulators.person import RHYTHMS, VirtualPerson
from glucopulse.emulators.waveform import Waveform
from glucopulse.sdk.values.arrays import Floats
from glucopulse.sdk.values.channels import Channel
from glucopulse.sdk.values.recording import Recording

LIGHT_FAULTS = frozenset({"wrap", "level-removed", "swapped-wavelengths", "ambient-light"})
"""For a sensor that sends raw light at several wavelengths."""
ECG_FAULTS = frozenset({"tall-t-wave"})
PULSE_FAULTS = frozenset({*DAMAGES, *RHYTHMS}) - LIGHT_FAULTS - ECG_FAULTS
"""For any sensor of the pulse."""

_SIZED_OVER_S = 10
# A meter's counts have no sign, so the pulse keeps a little level to swing on.
_SIZES = {"level-removed": 3}


class FaultyStream:
    """One stream's rows, with each fault from its first sample to its last."""

    def __init__(
        self,
        waveform: Waveform,
        channels: tuple[Channel, ...],
        rate_hz: float,
        faults: FaultScript,
        person: VirtualPerson,
    ) -> None:
        self._waveform = waveform
        self._channels = channels
        self._rate_hz = rate_hz
        self._faults = faults
        self._person = person
        self._damages: dict[str, tuple[int, Damage]] = {}

    def rows(self, first: int, stop: int, second: float) -> Floats:
        """The samples from `first`, which is at this second of the script, up to `stop`."""
        edges = self._faults.edges()
        if not (edges or self._damages or self._person.rhythm):
            return self._waveform.rows(first, stop)
        cuts = {first + math.ceil((edge - second) * self._rate_hz - 0.5) for edge in edges}
        pieces = pairwise([first, *sorted(cut for cut in cuts if first < cut < stop), stop])
        return np.concatenate(
            [self._piece(a, b, second + (a - first + 0.5) / self._rate_hz) for a, b in pieces]
        )

    def _piece(self, first: int, stop: int, second: float) -> Floats:
        rhythm = next((kind for kind in RHYTHMS if self._faults.active(kind, second)), None)
        if rhythm != self._person.rhythm:
            self._person.rhythm = rhythm
            self._waveform.forget()
        values = self._waveform.rows(first, stop)
        for kind in DAMAGES:
            if not self._faults.active(kind, second):
                self._damages.pop(kind, None)
                continue
            if kind not in self._damages:
                ahead = self._waveform.rows(first, first + round(_SIZED_OVER_S * self._rate_hz))
                clean = Recording(self._channels, ahead, self._rate_hz)
                self._damages[kind] = first, Damage(kind, clean, _SIZES.get(kind))
            began, damage = self._damages[kind]
            values = damage.apply(values, first - began)
        return values
