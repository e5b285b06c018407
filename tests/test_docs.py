"""Runs the examples in the README and the manual, and checks their links."""

import re
import shlex

import pytest

from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\((?!\w+:)([^)#]*)(?:#([^)]*))?\)")


def name(page):
    return str(page.relative_to(ROOT))


def text(page):
    return page.read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [page for page in PAGES[1:] if BLOCK.search(text(page))], ids=name)
def test_examples_run(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for language, code in BLOCK.findall(text(page)):
        if language == "python":
            exec(compile(code, name(page), "exec"), namespace)
            continue
        for command in re.findall(r"^\$ glucopulse (.*)", code.replace("\\\n", ""), re.MULTILINE):
            result = cli(*shlex.split(command, comments=True))
            assert result.status == 0, f"{command}\n{result.err}"


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md", ROOT / "SECURITY.md"], ids=name)
def test_links_lead_somewhere(page):
    for path, anchor in LINK.findall(text(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor and not anchor.startswith("glucopulse."):  # Those exist only on the site.
            assert anchor in anchors(target), f"{path}#{anchor}"


def test_every_page_is_in_the_sites_navigation():
    listed = re.findall(r'"(\S+\.md)"', text(ROOT / "zensical.toml"))
    assert {ROOT / "docs" / path for path in listed} == set(PAGES[1:])


def test_the_readme_example_ends_verified_with_a_value(capsys):
    ((_, code),) = BLOCK.findall(text(ROOT / "README.md"))
    exec(code, {"__name__": "__main__"})
    assert re.match(r"Verified: True\nEmulated screen: \d+ mg/dL", capsys.readouterr().out)
