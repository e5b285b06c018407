"""The options that choose a virtual person: the same in an address, a study and Python."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, fields

from glucopulse.emulators.person.circulation import CONFOUNDERS
from glucopulse.emulators.person.days import METABOLISMS, Metabolism
from glucopulse.emulators.person.script import Activity, Glucose, Meals
from glucopulse.sdk.devices.address import Address
from glucopulse.sdk.errors import InputError

_IDEAL = "ideal"


@dataclass(frozen=True, kw_only=True)
class PersonOptions:
    """Each is a value, or its text as in an address. None takes the default of that `person`."""

    person: str = _IDEAL
    confounders: str | Collection[str] | None = None
    effect_nm: float | str | None = None
    scatter: float | str | None = None
    daily_shift: float | str | None = None
    cgm_error: float | str | None = None
    cgm_bias: float | str | None = None
    stick_error: float | str | None = None
    stick_bias: float | str | None = None
    glucose: Glucose | None = None
    meals: Meals | None = None
    activity: Activity | None = None

    def __post_init__(self) -> None:
        for name in PERSON_OPTIONS:  # Several people may read them.
            if isinstance(value := getattr(self, name), Iterator):
                object.__setattr__(self, name, tuple(value))

    def metabolism(self) -> Metabolism | None:
        """That of `person`. The ideal person has none."""
        return METABOLISMS.get(self._only("person").choice("person", (_IDEAL, *METABOLISMS), ""))

    def acting(self) -> Collection[str]:
        """What meals, activity and lows move."""
        given = self.confounders
        if given is None:
            return CONFOUNDERS if self.metabolism() else ()
        if isinstance(given, str):
            words = {"all": CONFOUNDERS, "none": ()}
            given = words.get(given.lower(), tuple(n.strip() for n in given.lower().split(",")))
        if not set(given) <= set(CONFOUNDERS):
            raise InputError(
                f"confounders={self.confounders} must be all, none, or some of "
                f"{','.join(CONFOUNDERS)}."
            )
        return given

    def number(self, name: str, ideal: float, realistic: float, at_most: float) -> float:
        """A numeric option, checked, or its default for this person. Only a bias is signed."""
        default = realistic if self.metabolism() else ideal
        at_least = -at_most if name.endswith("bias") else 0
        return self._only(name).number(name, default, at_least=at_least, at_most=at_most)

    def _only(self, name: str) -> Address:
        return Address("emu", "person").with_options(**{name: getattr(self, name)})


PERSON_OPTIONS = frozenset(field.name for field in fields(PersonOptions))
