from playwright.sync_api import expect

from clscore.times import BERLIN
from tests.rigs.backend import TOKEN
from tests.rigs.browser import browser, open_page, overflows  # noqa: F401
from tests.rigs.dispatch import (
    Group,
    backend,  # noqa: F401
)


def test_a_request_is_checked_sent_and_followed(backend, open_page):
    group = Group(backend, 1, 2)
    page = open_page(f"{backend.url}/login?token={TOKEN}&next=/dispatch")
    page.get_by_label("Boxes").select_option(group.name)
    page.get_by_label("Power").fill("300")
    for label, minutes in ("Begins at", 0), ("Ends at", 30):
        page.get_by_label(label).fill(f"{group.at(minutes).astimezone(BERLIN):%Y-%m-%dT%H:%M}")
    page.get_by_role("button", name="Check the request").click()
    expect(page.locator("main .notice.warn")).to_contain_text("only 22.0 kW")
    assert group.schedule(group.boxes[0]) is None

    page.get_by_role("button", name="Draw 22.0 kW less").click()
    expect(page.locator("#shares tbody tr")).to_contain_text(group.boxes)
    group.run(page.url.split("/")[-2], [1, 2], stuck=group.boxes[:1])
    expect(page.locator(".tile")).to_contain_text(["22.0 kW", "50 %", "falling short: 1"])
    assert not overflows(page)


def test_a_feeder_is_limited_in_german(backend, open_page):
    group = Group(backend, 1, 2)
    url = f"{backend.url}/login?token={TOKEN}&next=/dispatch/feeders"
    page = open_page(url, locale="de-DE", expected=["422"])
    page.get_by_label("Abgang").select_option(group.name)
    for typed, shown in ("8", "zusammen 8400 W"), ("12,4", "6,2 kW"):
        page.get_by_label("Grenze für alle Anlagen").fill(typed)
        page.get_by_role("button", name="Grenze setzen").click()
        expect(page.locator("main")).to_contain_text(shown)
    assert not overflows(page)
