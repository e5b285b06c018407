"""Collecting for a study: measurements and references under a code, and never an estimate."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace

from glucopulse.calibration.codes import is_code, random_code
from glucopulse.calibration.profile import DEFAULT_VALID_DAYS
from glucopulse.calibration.store import Store
from glucopulse.calibration.workflow import COLLECTING, Calibration
from glucopulse.sdk.errors import InputError
from glucopulse.sdk.files.covariates import covariate_name
from glucopulse.sdk.methods import Method, get_method

_LONGEST_LABEL = 40
_MOST_COVARIATES = 50


@dataclass(frozen=True)
class Conditions:
    """What holds for a participant's measurements with a number above `after`."""

    meter: str | None = None
    site: str | None = None
    covariates: Mapping[str, str] = field(default_factory=dict)
    after: int = 0


def enrol(
    code: str | None = None,
    *,
    meter: str | None = None,
    site: str | None = None,
    covariates: Mapping[str, object] | None = None,
    method: Method | None = None,
    store: Store | None = None,
) -> Calibration:
    """Begin or go on collecting from a participant of a study.

    The result measures, takes references and meals, and is exported like any `Calibration`. It
    refuses to fit or estimate. Meter, site and covariates hold from now on: one that is left out
    stays as it was, and an empty one ends.

    Args:
        code: A number with at most three capitals in a row, like `P07`. By default a random one.
        meter: The meter's label. By default its serial number.
        site: Where the sensor sits, like `finger`.
        covariates: Other facts by name, like `{"skin_tone": 4}`.
        method: Judges the signal while measuring. A study can be evaluated with any other.
        store: By default the one in the data folder.

    Returns:
        The participant's data.

    Raises:
        InputError: The code could be a name or belongs to an ordinary profile, a covariate would
            identify someone, or a label is too long.

    Examples:
        >>> from pathlib import Path
        >>> from glucopulse.calibration import Store, enrol
        >>> store = Store(Path("study.sqlite"))
        >>> enrol("P07", site="finger", covariates={"skin_tone": 4}, store=store).collect_only
        True
    """
    store = store or Store()
    participant = Calibration(checked_code(code, store) if code else random_code(), store)
    before = conditions(participant)
    facts = dict(before.covariates)
    facts |= {covariate_name(name): _label(value) for name, value in (covariates or {}).items()}
    if len(facts) > _MOST_COVARIATES:
        raise InputError(f"A participant can have {_MOST_COVARIATES} covariates. Give fewer.")
    now = Conditions(
        before.meter if meter is None else _label(meter) or None,
        before.site if site is None else _label(site) or None,
        {name: value for name, value in facts.items() if value},
        max((m.id for m in participant.measurements()), default=0),
    )
    earlier = [each for each in _history(participant) if each.after < now.after]
    participant.set_preferences(**{COLLECTING: [asdict(each) for each in (*earlier, now)]})
    run = participant.current_run
    if run is None:
        store.add_run(participant.name, method or get_method(), DEFAULT_VALID_DAYS, None)
    elif method and method != run.method:
        raise InputError(f"{participant.name} began with {run.method.name}. Leave out --method.")
    return participant


def checked_code(text: str, store: Store) -> str:
    """The code as the store spells it. Refuses a name, and the name of an ordinary profile."""
    text = text.strip()
    if not is_code(text):
        raise InputError(
            "A participant's code is a number with at most three capitals in a row, like P07, so "
            "that it cannot be a name. Keep the list of who is who elsewhere.",
            reason="not-a-code",
        )
    known = next((name for name in store.names() if name.casefold() == text.casefold()), None)
    if known and not Calibration(known, store).collect_only:
        raise InputError(f"{known} is a profile that gives estimates. Choose another code.")
    return known or text


def conditions(participant: Calibration) -> Conditions:
    """What will be kept with the next measurement."""
    return next(reversed(_history(participant)), Conditions())


def conditions_of(participant: Calibration) -> dict[int, Conditions]:
    """What held at each measurement, by its number. Empty for an ordinary profile.

    A meter's label goes with the first meter that it was used for, and with no other.
    """
    history, found = _history(participant), {}
    labelled: dict[str, str | None] = {}
    for measurement in participant.measurements() if history else ():
        held = next(each for each in reversed(history) if each.after < measurement.id)
        serial = measurement.header.device_id
        is_labelled = held.meter and labelled.setdefault(held.meter, serial) == serial
        found[measurement.id] = held if is_labelled else replace(held, meter=serial)
    return found


def _history(participant: Calibration) -> list[Conditions]:
    return [Conditions(**each) for each in participant.preferences.get(COLLECTING, ())]


def _label(value: object) -> str:
    text = "" if value is None else " ".join(str(value).split())
    if len(text) > _LONGEST_LABEL or not text.isprintable():
        raise InputError(
            f"A meter, site or covariate takes a label of up to {_LONGEST_LABEL} printable "
            "characters. It appears in reports, so leave notes out."
        )
    return text
