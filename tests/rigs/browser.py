"""Headless Chromium for any test folder: `from tests.rigs.browser import browser, open_page  # noqa: F401`.

Playwright keeps an event loop running while the browser is open, so a module that uses it has no async tests.
"""

import shutil

import pytest
from axe_playwright_python.base import AXE_SCRIPT
from playwright.sync_api import expect, sync_playwright

from tests.support import program

PHONE, DESKTOP = 360, 1440
_PATIENCE_MS = 20_000
# It is slow, and never more than moderate.
_SKIPPED = {"rules": {"region": {"enabled": False}}}


@pytest.fixture(scope="module")
def browser():
    # The shell needs half the CPU time of the whole browser.
    executable = shutil.which("chromium-headless-shell") or program("chromium")
    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=["--disable-gpu"])


@pytest.fixture
def open_page(browser):
    """Opens a page in a fresh profile. A script error, a CSP violation or a failed request fails the test,
    unless its message contains one of `expected`, such as "422"."""
    contexts, errors = [], []

    def open_page(url, *, width=PHONE, locale="en-GB", dark=False, expected=(), **options):
        def note(text):
            if not any(part in text for part in expected):
                errors.append(text)

        context = browser.new_context(
            viewport={"width": width, "height": 740 if width == PHONE else 900},
            locale=locale,
            color_scheme="dark" if dark else "light",
            **options,
        )
        contexts.append(context)
        context.set_default_timeout(_PATIENCE_MS)
        page = context.new_page()
        page.on("console", lambda message: note(message.text) if message.type == "error" else None)
        page.on("pageerror", lambda error: note(str(error)))
        page.goto(url)
        return page

    yield open_page
    found = list(errors)  # closing cuts requests short
    for context in contexts:
        context.close()
    assert not found, found


def overflows(page):
    return page.evaluate("document.documentElement.scrollWidth > document.documentElement.clientWidth")


def barriers(page, only=None):
    """What axe-core calls serious or critical, by all of its rules or `only` those named."""
    if not page.evaluate("'axe' in window"):
        page.evaluate(AXE_SCRIPT)
    options = {"resultTypes": ["violations"], "preload": False} | ({"runOnly": only} if only else _SKIPPED)
    found = page.evaluate("options => axe.run(options).then(result => result.violations)", options)
    grave = [each for each in found if each["impact"] in ("serious", "critical")]
    return [f"{each['id']}: {node['html'][:120]}" for each in grave for node in each["nodes"]]
