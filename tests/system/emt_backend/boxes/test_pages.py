"""The dashboard in headless Chromium."""

import csv
import re
from datetime import UTC, datetime

from playwright.sync_api import expect

from tests.rigs.backend import (
    GATEWAY,
    TOKEN,
    backend,  # noqa: F401
    from_now,
    shared_backend,  # noqa: F401
)
from tests.rigs.browser import DESKTOP, browser, open_page, overflows  # noqa: F401
from tests.support import wait_for


def test_group_command_shows_what_it_touches_then_its_progress(backend, open_page):
    busy, idle = (backend.connect(backend.enrol(feeder="f1")) for _ in range(2))
    away, other = backend.enrol(feeder="f1"), backend.connect()
    for box, charging_w in (busy, 11_000), (idle, 3000), (other, 11_000):
        box.site(power_w=charging_w + 500)
        box.charger(charging_w)
        box.settle()
    page = open_page(f"{backend.url}/login?token={TOKEN}&next=/groups/f1", width=DESKTOP)
    page.get_by_role("link", name="New command").click()
    page.get_by_label("Yellow").check()
    page.get_by_label("Limit for each site").first.fill("4.2")
    page.locator("main form button.primary").click()
    expect(page.locator(".tile")).to_contain_text(["2 online", "15.0 kW", "6.8 kW"])
    assert busy.got("grid/state") == []

    page.get_by_role("button", name="Send to 3 boxes").click()
    command = wait_for(lambda: busy.got("grid/state"))[0]
    assert (command["state"], command["limit_w"], other.got("grid/state")) == ("yellow", 4200, [])
    expect(page.locator(".figures")).to_contain_text("0 / 3")
    busy.receipt(command["id"], "applied", 1)
    idle.receipt(command["id"], "failed", 1, detail="<b>garage</b> is silent")
    expect(page.locator(".figures")).to_contain_text("1 / 3")
    expect(page.locator("tbody tr")).to_contain_text(["<b>garage</b> is silent", away, busy.id])
    page.goto(f"{backend.url}/groups/f1")
    expect(page.locator(".interventions")).to_contain_text("1 of 3 applied")


def test_search_leads_to_a_live_page_of_the_box(backend, open_page):
    box = backend.connect(backend.enrol(label="Ölmühle <i>7</i>"))
    backend.enrol()
    start = datetime.fromtimestamp(datetime.now(UTC).timestamp() // 900 * 900, UTC)
    box.flexibility(start, planned_w=[2000] * 8, up_w=[9000] * 8, down_w=[1500] * 8)
    box.settle()
    page = open_page(f"{backend.url}/login?token={TOKEN}&next=/boxes", width=DESKTOP)
    page.get_by_label("Search").fill("ölmühle")
    expect(page.locator("tbody tr")).to_have_text([re.compile("Ölmühle <i>7</i>")])
    page.get_by_role("link", name=box.id).click()
    box.site("yellow", 4200)
    box.charger(4140, reason="grid-limit")
    pump = {"kind": "load", "name": "heat-pump", "online": False, "problem": "no answer"}
    box.publish("site/devices", {"at": from_now(), "devices": [pump]})
    expect(page.locator(".tile")).to_contain_text(
        ["Online", "at most 4.2 kW", "planned: 2.0 kW", "9.0 kW", "1.5 kW"]
    )
    expect(page.locator("#devices tbody tr")).to_contain_text(["limited by the grid", "no answer"])
    page.get_by_role("img", name="Plan").hover()
    expect(page.locator(".readout:visible")).to_contain_text("0.5 … 11.0 kW")


def test_file_is_refused_whole_then_imported_in_german_on_a_phone(backend, open_page):
    page = open_page(f"{backend.url}/login?token={TOKEN}&next=/enrol", locale="de-DE")
    long_id = "x" * 64

    def upload(feeder):
        text = f"Gateway;Kennung;Abgang\r\n{GATEWAY};{long_id};a7\r\n{GATEWAY};second;{feeder}\r\n"
        file = {"name": "Boxen.csv", "mimeType": "text/csv", "buffer": text.encode("cp1252")}
        page.get_by_label("Datei").set_input_files(file)
        page.get_by_role("button", name="Datei importieren").click()

    upload("Süd")
    expect(page.locator("#report tbody tr").first).to_contain_text("ohne Umlaute")
    assert backend.http.get(f"/api/v1/boxes/{long_id}").status_code == 404
    upload("a7")
    expect(page.locator("#report")).to_contain_text("Die Datei ist importiert.")
    with page.expect_download() as saved:
        page.get_by_role("link", name="Bericht speichern").click()
    rows = list(csv.DictReader(saved.value.path().read_text("utf-8-sig").splitlines(), delimiter=";"))
    assert backend.dial("second", rows[1]["secret"]).accepted
    for path in "/", "/boxes", f"/boxes/{long_id}", "/groups", "/alerts", "/access/audit", "/api-docs":
        assert not overflows(page), page.url
        page.goto(backend.url + path)
    assert not overflows(page)


def test_administrator_adds_a_user_who_sees_only_their_group(backend, open_page):
    own, _foreign = backend.enrol(grid_area="west"), backend.enrol()
    page = open_page(f"{backend.url}/login?token={TOKEN}&next=/access", width=DESKTOP)
    page.get_by_label("User name").fill("Viewer.West")
    page.get_by_label("Groups").fill("west")
    page.get_by_label("Password").fill("the first password")
    page.get_by_role("button", name="Save").click()
    page.get_by_role("button", name="Log out").click()

    def log_in(password):
        page.get_by_label("User name").fill("viewer.west")
        page.get_by_label("Password or token").fill(password)
        page.get_by_role("button", name="Log in").click()

    log_in("the first password")
    page.get_by_role("link", name="Account").click()
    page.get_by_label("Present password").fill("the first password")
    page.get_by_label("New password").fill("the second password")
    page.get_by_label("The new one again").fill("the second password")
    page.get_by_role("button", name="Change the password").click()
    log_in("the second password")
    page.get_by_role("link", name="Boxes", exact=True).click()
    expect(page.locator("tbody th")).to_have_text([own])
    expect(page.get_by_role("link", name="Access")).to_have_count(0)
