"""The operator page in headless Chromium."""

from playwright.sync_api import expect

from tests.backend.rig import TOKEN
from tests.support import wait_for
from tests.web.browser import DESKTOP, browser, open_page, overflows  # noqa: F401


def test_operator_sets_the_light_and_sees_receipt_and_power(backend, open_page):  # noqa: F811
    box, other = backend.connect(), backend.connect()
    page = open_page(f"{backend.url}/login?token={TOKEN}", width=DESKTOP)
    page.get_by_label("Send to").select_option(box.id)
    page.get_by_label("Yellow").check()
    page.get_by_label("Limit for each site").fill("4.2")
    page.get_by_label("Ends at").fill("2099-07-01T18:00")
    page.get_by_role("button", name="Send command").click()
    command = wait_for(lambda: box.got("grid/state"))[0]
    assert (command["state"], command["limit_w"], command["until"]) == (
        "yellow",
        4200,
        "2099-07-01T16:00:00Z",
    )
    assert other.got("grid/state") == []
    expect(page.locator(".commands li").first).to_contain_text("pending")
    expect(page.get_by_label("Send to")).to_have_value(f"box:{box.id}")

    box.site("yellow", 4200)
    box.charger(4140, reason="grid-limit")
    box.receipt(command["id"], "failed", 1, detail="<b>garage</b> is silent")
    expect(page.locator(".commands li").first).to_contain_text("<b>garage</b> is silent")
    for text in "Online", "Yellow", "at most 4.2 kW", "4.1 kW", "garage: limited by the grid":
        expect(page.locator(f"#box-{box.id}")).to_contain_text(text)


def test_refusal_is_explained_in_german_on_a_phone(backend, open_page):  # noqa: F811
    backend.enrol("x" * 64, minimum_w=4200, groups=["nord"])
    page = open_page(f"{backend.url}/login?token={TOKEN}", locale="de-DE", expected=["422"])
    page.get_by_label("Senden an").select_option("Gruppe nord")
    page.get_by_label("Gelb").check()
    page.get_by_label("Grenze je Anlage").fill("3,7")
    page.get_by_role("button", name="Befehl senden").click()
    expect(page.locator("form .notice.danger")).to_contain_text("3700 W liegt unter der Mindestleistung")
    expect(page.get_by_label("Grenze je Anlage")).to_have_value("3,7")
    assert not overflows(page)

    page.get_by_label("Rot").check()
    page.get_by_role("button", name="Befehl senden").click()
    expect(page.locator(".commands li").first).to_contain_text("Notfallmaßnahme")


def test_form_without_a_valid_audience_sends_nothing(backend):
    for to in "", "box:", "group:+", "all":
        assert backend.http.post("/light", data={"to": to, "state": "red"}).status_code == 422


def test_long_list_comes_in_pages(backend):
    for number in range(50):
        backend.enrol(f"z-{number:02}")
    assert 'id="box-z-49"' not in backend.http.get("/").text
    assert 'id="box-z-49"' in backend.http.get("/?page=99").text
