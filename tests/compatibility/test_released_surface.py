"""A program written against a release's names, parameters, flags and routes keeps working."""

import json
from pathlib import Path

import pytest

from tests.compatibility.surface import public_surface
from tests.conftest import ROOT

RELEASES = sorted(Path(__file__).parent.glob("*/surface.json"))


def breaks(old, new):
    """What stops a call that fitted the old parameters from fitting the new."""
    old, new = ([entry.split() for entry in entries] for entries in (old, new))
    now = {name: (place, kind, need) for place, (name, kind, need) in enumerate(new)}
    for place, (name, kind, need) in enumerate(old):
        if kind.startswith("POSITIONAL"):
            if [entry[:2] for entry in new[place : place + 1]] != [[name, kind]]:
                yield f"{name} has moved or gone"
            elif need == "optional" != new[place][2]:
                yield f"{name} is now required"
        elif name not in now:
            yield f"{name} has gone"
        elif need == "optional" != now[name][2]:
            yield f"{name} is now required"
    known = {name for name, _, _ in old}
    yield from (f"{n} is new and required" for n in now.keys() - known if now[n][2] == "required")


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.parent.name)
def test_everything_released_is_still_there(release, monkeypatch):
    monkeypatch.chdir(ROOT)
    today = public_surface()
    broken = {
        name: list(breaks(old, today[name])) if name in today else ["gone"]
        for name, old in json.loads(release.read_text()).items()
    }
    assert {name: why for name, why in broken.items() if why} == {}


@pytest.mark.parametrize(
    ("new", "fits"),
    [
        ("a POSITIONAL required, b KEYWORD optional, c KEYWORD optional", True),
        ("a POSITIONAL required, b KEYWORD optional, c KEYWORD required", False),
        ("a POSITIONAL required, b KEYWORD required", False),
        ("x POSITIONAL optional, b KEYWORD optional", False),
        ("a POSITIONAL required", False),
    ],
)
def test_the_comparison_notices_a_break(new, fits):
    old = ["a POSITIONAL required", "b KEYWORD optional"]
    assert (not list(breaks(old, new.split(", ")))) == fits
