"""Finding drivers, emulators and methods through entry points. Each is imported only when used."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal, TypeAlias

from glucopulse.sdk.errors import GlucopulseError, InputError, MissingExtraError

Group: TypeAlias = Literal["drivers", "emulators", "methods"]


@cache
def _entries(group: Group) -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=f"glucopulse.{group}")}


def names(group: Group) -> list[str]:
    """Every registered name in a group."""
    return sorted(_entries(group))


def load(group: Group, name: str) -> Any:
    """The class registered under a name."""
    entry = _entries(group).get(name)
    if entry is None:
        raise InputError(
            f"There is no {group.removesuffix('s')} named {name!r}. "
            f"Choose from: {', '.join(names(group))}."
        )
    try:
        return entry.load()
    except GlucopulseError:
        raise
    except Exception as error:  # Someone else's package must not take the rest down.
        package = entry.dist.name if entry.dist else entry.module
        raise MissingExtraError(
            f"{name} could not be loaded ({error}). Reinstall {package} with pip."
        ) from error
