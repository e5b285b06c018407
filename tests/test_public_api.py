"""The API page is the promise, so it and the code must name the same things."""

import importlib
import re

import pytest

from tests.conftest import ROOT

PAGE = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
SECTIONS = dict(
    re.findall(r"^## (glucopulse\S+)\n(.*?)(?=^## |\Z)", PAGE, re.MULTILINE | re.DOTALL)
)


@pytest.mark.parametrize("module", SECTIONS)
def test_the_page_lists_exactly_what_a_module_exports(module):
    first_cells = re.findall(r"^\| (`.*?) \|", SECTIONS[module], re.MULTILINE)
    listed = re.findall(r"`(\w+)`", " ".join(first_cells))
    assert sorted(listed) == sorted(importlib.import_module(module).__all__)


def test_the_reference_shows_every_public_module():
    pages = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs" / "api").iterdir())
    assert set(SECTIONS) <= set(re.findall(r"^::: (\S+)", pages, re.MULTILINE))
