"""The virtual person of both demos, and what is assumed about them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from glucopulse.emulators.person import VirtualPerson
from glucopulse.sdk.support.home import data_folder

# The emulator's 8.5% is an older CGM's. With that and full scatter, one day is seldom enough.
_CGM_ERROR = 0.04
_KINDS = {
    "prediabetic": " with prediabetes",
    "type2": " with type 2 diabetes",
    "type1": " with type 1 diabetes",
}


@dataclass(frozen=True)
class DemoPerson:
    """The ideal kind, that of release 0.1.0, has no scatter whatever is asked for."""

    seed: int = 0
    effect: float = 1
    kind: str = "type2"
    scatter: float = 0.2

    @property
    def options(self) -> dict[str, Any]:
        """For the address of each of their devices."""
        options: dict[str, Any] = {"seed": self.seed, "effect": self.effect}
        if self.kind == "ideal":
            return options
        return options | {"person": self.kind, "scatter": self.scatter, "cgm_error": _CGM_ERROR}

    @property
    def folder(self) -> Path:
        """Where the wizard keeps this person's data."""
        suffix = "" if self.kind == "ideal" else f"-{self.kind}-scatter-{self.scatter:g}"
        return data_folder() / "demo" / f"seed-{self.seed}-effect-{self.effect:g}{suffix}"

    def create(self) -> VirtualPerson:
        """The person behind those devices. Raises `InputError` for an unknown kind."""
        return VirtualPerson(**self.options)

    def __str__(self) -> str:
        shows = "is assumed to show" if self.effect else "shows no"
        text = f"A virtual person{_KINDS.get(self.kind, '')} whose pulse {shows} glucose"
        steadier = self.kind == "ideal" or self.scatter < 1
        return text + (", on a sensor steadier than real ones." if steadier else ".")
