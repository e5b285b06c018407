"""Using and reading the page in a browser."""

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

_AXE = Axe()


def press(page, name):
    button = page.get_by_role("button", name=name, exact=True)
    expect(button).to_be_in_viewport(ratio=1)
    button.click()


def sees(page, text):
    expect(page.get_by_text(text).first).to_be_visible()


def reading(page):
    return page.get_by_role("group", name="Current glucose")


def meter(page):
    return page.get_by_role("group", name="Emulated meter display")


def arrives(page, title):
    """Wait for a step, so that no press can land on the one before."""
    expect(page.get_by_role("heading", level=1)).to_have_text(title)


def accessible(page):
    """axe-core finds nothing, of any gravity."""
    if not page.evaluate("'axe' in window"):
        page.evaluate(_AXE.axe_script)
    found = page.evaluate("axe.run({resultTypes: ['violations']}).then((all) => all.violations)")
    assert [(rule["id"], node["html"]) for rule in found for node in rule["nodes"]] == []
