import json

import pytest
from playwright.sync_api import expect

from clscore.market.calendar import DAY, day_of, day_start
from clscore.market.canonical import format_csv
from clscore.times import utc_now
from clslab.demo.prices import generated_day, published
from clslab.pki import LabPki
from tests.rigs.backend import TOKEN, Backend
from tests.rigs.browser import browser, open_page, overflows  # noqa: F401
from tests.rigs.price_server import replaying
from tests.support import run_command, wait_for


@pytest.fixture(scope="module")
def backend(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prices")
    with replaying() as server:
        server.answer("entsoe", status=401)
        sources = [server.source("energy-charts"), server.source("entsoe")]
        with Backend(folder, LabPki(folder / "pki"), prices={"sources": sources}).running() as backend:
            yield backend


def test_an_upload_closes_the_gap_and_reaches_the_boxes(backend, open_page):
    box = backend.connect()
    wait_for(lambda: "check the token" in backend.http.get("/prices").text)
    file = {"file": ("<b>.csv", "time,EUR/MWh\n2026-01-05T10:07Z,50\n")}
    german = backend.http.post("/prices", files=file, headers={"Accept-Language": "de"}).text
    assert "antwortet mit 401 Unauthorized; Token prüfen" in german
    assert "&lt;b&gt;.csv, Zeile 2: Die Zeit muss auf einer vollen Viertelstunde liegen" in german
    page = open_page(f"{backend.url}/login?token={TOKEN}", expected=["422"])
    page.goto(f"{backend.url}/prices")
    expect(page.get_by_text("Auctioned prices are missing")).to_be_visible()

    def upload(text):
        file = {"name": "<b>.csv", "mimeType": "text/csv", "buffer": text.encode()}
        page.get_by_label("Price file").set_input_files(file)
        page.get_by_role("button", name="Import prices").click()

    upload("time,EUR/MWh\n2026-01-05 10:00,dear\n")
    expect(page.get_by_text("<b>.csv, line 2: EUR/MWh must be a number")).to_be_visible()
    today = day_of(utc_now())
    series = published(generated_day, today + DAY)
    upload(format_csv(series))
    expect(page.get_by_text(f"Read {len(series):,} prices for DE-LU")).to_be_visible()
    expect(page.locator(".chart .band")).to_be_attached()
    expect(page.get_by_text("Auctioned prices are missing")).to_have_count(0)
    assert not overflows(page)
    sent = wait_for(lambda: box.got("forecasts/prices"))[-1]
    assert sent["eur_per_mwh"][:92] == series.quarter_hours(day_start(today), 92).tolist()


def test_past_prices_are_kept_by_zone_and_another_auction_replaces_none(backend):
    def post(heading, price, client=backend.http):
        table = f"utc,{heading}\n2020-05-05 10:00,{price}\n2020-05-05 11:00,{price}\n"
        return client.post(
            "/api/v1/prices", content=table, headers={"content-type": "application/octet-stream"}
        )

    (path := backend.folder / "may.csv").write_text("utc;ct/kWh\n05.05.2020 09:00;1,5\n05.05.2020 10:00;-2\n")
    done = run_command("emt_backend", "prices", "import", path, "--config", backend.config_file)
    assert json.loads(done.stdout)["prices"] == 2
    assert "boxes plan with spot prices of DE-LU" in post("Polen [€/MWh]", 7).json()["warnings"][-1]
    assert "EXAA" in post("EXAA EUR/MWh", 8).json()["warnings"][0]
    assert post("EUR/MWh", 9, backend.client("viewer")).status_code == 403
    stored = backend.http.get("/api/v1/prices", params={"first": "2020-05-05", "last": "2020-05-05"})
    assert [row[11:] for row in stored.text.splitlines()[1:]] == [
        "09:00Z,60,15.00",
        "10:00Z,60,-20.00",
        "11:00Z,60,8.00",
    ]
