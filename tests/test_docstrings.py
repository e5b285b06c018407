"""Every public name says what it takes and raises, and its examples run."""

import ast
import contextlib
import dataclasses
import doctest
import enum
import importlib
import inspect
import re
import shlex
import shutil
import textwrap

import pytest

from glucopulse.app.main import run
from tests.compatibility.surface import members
from tests.test_public_api import PAGE, SECTIONS


def public_things():
    """Our classes, functions, methods and properties, each once, by name."""
    things = {}
    for module in map(importlib.import_module, SECTIONS):
        for value in (getattr(module, name) for name in module.__all__):
            if not getattr(value, "__module__", "").startswith("glucopulse"):
                continue
            things[value.__name__] = value
            for member in members(value) if inspect.isclass(value) else ():
                found = getattr(value, member, None)
                found = getattr(found, "fget", None) or getattr(found, "func", found)
                is_ours = getattr(found, "__module__", "").startswith("glucopulse")
                if inspect.isroutine(found) and is_ours and not member.startswith("test_"):
                    things[found.__qualname__] = found
    return things


THINGS = public_things()


def entries(thing, *headings):
    """The names that a docstring describes under these headings."""
    pattern = rf"^(?:{'|'.join(headings)}):\n((?:    .*\n?)+)"
    sections = re.findall(pattern, inspect.getdoc(thing) or "", re.MULTILINE)
    return set(re.findall(r"^    \**(\w+): \S", "\n".join(sections), re.MULTILINE))


def raised_by(function):
    tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    calls = (node.exc for node in ast.walk(tree) if isinstance(node, ast.Raise))
    return {ast.unparse(call.func) for call in calls if isinstance(call, ast.Call)}


def omissions(thing):
    if not inspect.getdoc(thing):
        yield "no docstring"
    if getattr(thing, "_is_protocol", False):
        return
    code, sources = [thing], [thing]
    if inspect.isclass(thing):
        sources = thing.__mro__
        written = "__post_init__" if dataclasses.is_dataclass(thing) else "__init__"
        code = [vars(thing)[written]] if written in vars(thing) else []
    elif "." not in thing.__qualname__ and ">>>" not in (thing.__doc__ or ""):
        yield "no example"
    is_enum = isinstance(thing, enum.EnumType)
    taken = set(thing.__members__ if is_enum else inspect.signature(thing).parameters) - {"self"}
    described = {name for source in sources for name in entries(source, "Args", "Attributes")}
    yield from (f"{name} is not described" for name in sorted(taken - described))
    yield from (f"{name} is no parameter" for name in sorted(entries(thing, "Args") - taken))
    listed = entries(thing, "Raises")
    listed |= {"LinkLostError"} if "DeviceError" in listed else set()
    raised = {name for function in code for name in raised_by(function) if name.endswith("Error")}
    yield from (f"{name} is not under Raises" for name in sorted(raised - listed))


def test_every_parameter_and_error_is_described():
    assert len(THINGS) > 200
    assert {name: found for name, t in THINGS.items() if (found := list(omissions(t)))} == {}


def test_an_omission_is_noticed():
    def halve(value, exact=True):
        """Half of it.

        Args:
            value: A number.
            rounded: Gone.
        """
        raise ValueError(value)

    assert list(omissions(halve)) == [
        "exact is not described",
        "rounded is no parameter",
        "ValueError is not under Raises",
    ]


@pytest.fixture(scope="module")
def example_files(tmp_path_factory):
    """Those that the API page tells its reader to make."""
    folder = tmp_path_factory.mktemp("examples")
    with contextlib.chdir(folder), pytest.MonkeyPatch.context() as patch:
        patch.setenv("GLUCOPULSE_HOME", str(tmp_path_factory.mktemp("home")))
        for command in re.findall(r"^glucopulse (.*)", PAGE, re.MULTILINE):
            assert run(shlex.split(command)) == 0
    return folder


@pytest.mark.parametrize("name", [n for n, t in THINGS.items() if ">>>" in (t.__doc__ or "")])
def test_the_example_gives_what_it_shows(name, example_files, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(example_files, tmp_path / "work"))
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(THINGS[name]), {}, name, None, 0)
    report = []
    doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert not report, "".join(report)
