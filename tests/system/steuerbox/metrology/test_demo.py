"""One day at a site with drivers, through the whole demo and a browser."""

import json

from playwright.sync_api import expect

from tests.rigs.browser import browser, open_page, overflows  # noqa: F401
from tests.rigs.demo import apply_light, demo, garage, start_charge, until  # noqa: F401
from tests.support import run_command


def records(api, prefix=""):
    return api.request("GET", f"/api/v1{prefix}/records.xml").raise_for_status().text


def test_from_the_plug_to_a_checked_statement(demo, open_page, tmp_path):
    box, at_backend = demo.boxes[0], f"/boxes/{demo.boxes[0].id}"

    def charger():
        return demo.status()["chargers"]["garage"]

    start_charge(demo)
    until(lambda: charger()["charge"]["energy_wh"] > 0)
    apply_light(demo, "green")
    signed_receipts = until(lambda: demo.backend.get(f"/api/v1{at_backend}/receipts"))
    assert {each["problem"] for each in signed_receipts} == {None}
    box.request("DELETE", "/api/v1/chargers/garage/charge")
    until(lambda: "<value>" in records(box))

    demo.handle("chargers/garage/unplug")
    grant = {"name": "Anna <b>", "pin": "123456"}
    demo.backend.request("PUT", f"/api/v1{at_backend}/drivers/anna", grant).raise_for_status()
    until(lambda: demo.backend.get(f"/api/v1{at_backend}/drivers")["confirmed"])
    assert box.request("PUT", "/api/v1/drivers/ben", grant).status_code == 422
    until(lambda: charger()["plugged"] is False)
    demo.handle("gateway/cut")
    demo.handle("chargers/garage/plug")
    until(lambda: charger()["reason"] == "no-driver")

    page = open_page(box.url)
    page.get_by_label("User name").fill("Anna")
    page.get_by_label("Password or token").fill("123456")
    page.get_by_role("button", name="Log in").click()
    page.get_by_role("button", name="Charge on my account").click()
    until(lambda: charger()["charge"]["energy_wh"] > 0)
    page.get_by_role("button", name="End my charge").click()
    until(lambda: records(box).count("<value>") == 2)
    page.get_by_role("link", name="Statement").click()
    expect(page.locator("article")).to_have_count(1)
    expect(page.locator("h2").first).to_contain_text("Anna <b>")
    assert not overflows(page)
    for path in (
        "/api/v1/statement?driver=ben",
        "/api/v1/records.xml?which=wallbox",
        "/api/v1/status",
        "/logbook",
    ):
        assert page.request.get(box.url + path).status == 403

    files = {
        "Signed records": "records.xml",
        "Statement as CSV": "statement.csv",
        "Tariff file": "tariff.toml",
    }
    for link, name in files.items():
        with page.expect_download() as download:
            page.get_by_role("link", name=link).click()
        download.value.save_as(tmp_path / name)
    assert (tmp_path / "records.xml").read_text().count("<value>") == 1
    page.get_by_role("link", name="Check records").click()
    for label, name in files.items():
        page.get_by_label(label).set_input_files(tmp_path / name)
    page.get_by_role("button", name="Check these files").click()
    expect(page.get_by_text("The records are sound.")).to_be_visible()
    assert not overflows(page)

    demo.handle("gateway/restore")
    until(lambda: records(demo.backend, at_backend) == records(box))
    statement = box.get("/api/v1/statement")
    assert statement == demo.backend.get(f"/api/v1{at_backend}/statement")
    assert (statement["ok"], statement["unpriced_kwh"], statement["not_billable"]) == (True, "0", [])
    (tmp_path / "all.xml").write_text(records(box))
    key = box.get("/api/v1/logbook")["seal"]["key"]
    checked = json.loads(
        run_command("steuerbox", "verify", tmp_path / "all.xml", "--json", "--key", key).stdout
    )
    assert (checked["ok"], checked["notes"]) == (True, [])

    demo.reconfigure("box-1", lambda config: config["chargers"]["garage"].update(max_a=10))
    until(lambda: box.get("/api/v1/logbook")["seal"]["problem"])
    start_charge(demo)
    apply_light(demo, "red")
    assert garage(demo)["offered_a"] == 0
    box.request("DELETE", "/api/v1/chargers/garage/charge")
    until(lambda: demo.backend.get(f"/api/v1{at_backend}/statement")["not_billable"] == ["T3"])
