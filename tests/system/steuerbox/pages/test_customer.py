"""The customer's pages and the box's routes, on the running demo."""

from datetime import timedelta

import httpx
import pytest
from playwright.sync_api import expect

from clscore.times import BERLIN, utc_now
from tests.rigs.browser import DESKTOP, browser, open_page, overflows  # noqa: F401
from tests.rigs.demo import demo, garage, until  # noqa: F401

CHARGE = "/api/v1/chargers/garage/charge"


@pytest.fixture
def box(demo):
    demo.boxes[0].request("DELETE", CHARGE)
    return demo.boxes[0]


@pytest.fixture
def visit(box, open_page):
    return lambda path="/", **options: open_page(f"{box.login_link}&next={path}", **options)


def charge_of(box):
    return box.get("/api/v1/status")["chargers"]["garage"]["charge"]


def wish(hours=12, **changes):
    departure = (utc_now() + timedelta(hours=hours)).isoformat()
    usual = {"vehicle": "generic", "mode": "cost", "min_range_km": 50, "target_range_km": 200}
    return {**usual, "departure": departure, **changes}


def test_an_evening_at_the_wallbox(demo, box, visit):
    page = visit()
    sentence = page.locator(".sentence")
    expect(sentence).to_have_text("No car is plugged in.")
    expect(page.get_by_text("generated examples")).to_be_visible()

    # Plugging in starts the default charge, which must not take the form from someone who is typing.
    page.get_by_label("Minimum range").fill("7,5")
    demo.handle("chargers/garage/plug")
    expect(sentence).to_contain_text("as fast as possible")
    page.get_by_label("Departure").fill(f"{(utc_now() + timedelta(hours=12)).astimezone(BERLIN):%H:%M}")
    page.get_by_label("Target range").press("Enter")
    expect(sentence).to_contain_text("minimum range")
    expect(page.locator(".chart .bars.accent").first).to_be_visible()
    charge = charge_of(box)
    assert (charge["min_range_km"], charge["shortfall_km"]) == (7.5, 0)
    assert sum(slot["energy_wh"] for slot in charge["plan"]) == pytest.approx(40_000, rel=0.01)

    demo.set_light("red")
    expect(page.get_by_text("Red: the grid operator has paused charging")).to_be_visible()
    expect(sentence).to_contain_text("Paused")
    demo.set_light("green")

    page.get_by_role("button", name="Stop charging").click()
    start = page.get_by_role("button", name="Start charging")
    expect(start).to_be_in_viewport(ratio=1)
    assert charge_of(box) is None
    start.click()
    expect(page.get_by_role("button", name="Stop charging")).to_be_visible()
    assert charge_of(box)["min_range_km"] == 7.5
    until(lambda: garage(demo)["offered_a"] == 16)


def test_a_wish_that_cannot_be_met_shows_its_shortfall(demo, box, visit):
    demo.handle("chargers/garage/plug")
    until(lambda: box.get("/api/v1/status")["chargers"]["garage"]["plugged"])
    box.post(CHARGE, wish(hours=1))
    expect(visit(width=DESKTOP).get_by_text("will be missing")).to_be_visible()
    # An hour at 11 kW is 55 km at 20 kWh per 100 km.
    assert charge_of(box)["shortfall_km"] == pytest.approx(145, abs=2)


def test_a_wrong_entry_is_kept_and_explained_in_german(box, visit):
    page = visit(locale="de-DE", dark=True, expected=["422"])
    page.get_by_label("Mindestreichweite").fill("12,5")
    page.get_by_label("Zielreichweite").fill('"><b>viel')
    page.get_by_role("button", name="Laden starten").click()
    expect(page.get_by_role("alert")).to_have_text("Bitte eine Zahl von 1 bis 2000 eingeben.")
    expect(page.get_by_label("Zielreichweite")).to_be_focused()
    expect(page.get_by_label("Zielreichweite")).to_have_value('"><b>viel')
    expect(page.get_by_label("Mindestreichweite")).to_have_value("12,5")
    assert charge_of(box) is None and not overflows(page)


def test_a_vehicle_is_added_made_the_default_and_removed(box, visit):
    label = "<img src=x>Zoë%s" + "W" * 40
    page = visit("/vehicles", expected=["422"])
    page.on("dialog", lambda dialog: dialog.accept())
    page.get_by_label("Name").fill(label)
    page.get_by_label("Use per 100 km").fill("17,5")
    page.get_by_role("button", name="Add").click()
    expect(page.get_by_role("link", name=label)).to_contain_text("17.5 kWh/100 km")
    assert not overflows(page)

    def make_default_and_remove(default):
        page.get_by_text("More", exact=True).click()
        page.get_by_role("link", name="Default charge").click()
        page.get_by_label("Vehicle").select_option(label=default)
        page.get_by_role("button", name="Save").click()
        expect(page.get_by_text("Saved.")).to_be_visible()
        page.get_by_role("link", name="Vehicles").click()
        page.get_by_role("link", name=label).click()
        page.get_by_role("button", name="Remove").click()

    make_default_and_remove(label)
    expect(page.get_by_role("alert")).to_contain_text("Choose another one there first")
    make_default_and_remove("Standard")
    expect(page.locator(".vehicles li")).to_have_count(3)


def test_the_page_is_light_and_notices_a_lost_connection_and_a_logout(box, visit):
    page = visit(expected=["ERR_INTERNET_DISCONNECTED", "htmx:", "401"])
    sizes = page.evaluate("performance.getEntries().map(entry => entry.decodedBodySize ?? 0)")
    assert 50_000 < sum(sizes) < 150_000
    page.context.set_offline(True)
    expect(page.get_by_text("No connection")).to_be_visible()
    page.context.set_offline(False)
    other_tab = page.context.new_page()
    other_tab.goto(box.url)
    other_tab.get_by_role("button", name="Log out").click()
    page.get_by_label("Password or token").fill(box.token)
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="garage")).to_be_visible()


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (wish(vehicle="unknown"), "vehicle"),
        (wish(mode="slow"), "mode"),
        (wish(mode="solar", departure=None), "grid meter"),
        (wish(target_percent=80, target_range_km=None), "soc_percent"),
        (wish(min_range_km=-1), "min_range_km"),
        (wish(min_range_km=300), "min_range_km"),
        (wish(target_range_km=True), "target_range_km"),
        (wish(hours=-1), "departure"),
        (wish(hours=24 * 365), "departure"),
        (wish(departure="2030-01-01T07:00"), "departure"),
        (wish(departure="0001-01-01T00:00+14:00"), "departure"),
    ],
)
def test_bad_values_get_422_and_leave_the_charge_alone(box, body, cause):
    running = box.post(CHARGE, wish(mode="fast"))["charge"]["id"]
    answer = box.request("POST", CHARGE, body)
    assert answer.status_code == 422 and cause in answer.json()["detail"]
    assert charge_of(box)["id"] == running


def test_the_routes_are_closed_and_know_their_wallboxes(box):
    assert httpx.get(f"{box.url}/api/v1/status", trust_env=False).status_code == 401
    assert box.request("POST", "/api/v1/chargers/barn/charge", wish()).status_code == 404
    assert box.request("DELETE", "/api/v1/chargers/barn/charge").status_code == 404
    assert "/api/v1/status" in box.get("/api/v1/openapi.json")["paths"]
