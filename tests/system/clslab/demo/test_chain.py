"""The whole chain from outside. The tests share one demo, and each sets the state that it needs."""

from datetime import timedelta

import httpx
import pytest

from clscore.times import utc_now
from tests.rigs.browser import browser, open_page  # noqa: F401
from tests.rigs.demo import (
    apply_light,
    demo,  # noqa: F401
    garage,
    start_charge,
    until,
)

DEMO_FLAGS = ("--boxes", 2)


@pytest.fixture(autouse=True)
def no_rule_is_broken(demo, request):
    known = [len(demo.site(box)["violations"]) for box in (0, 1)]
    yield
    broken = [rule for box in (0, 1) for rule in demo.site(box)["violations"][known[box] :]]
    # A box that is back within five seconds does not know what it had asked before it was killed.
    if "killed_box" in request.node.name:
        broken = [rule for rule in broken if "was repeated" not in rule]
    assert broken == []


@pytest.fixture
def charging(demo):
    start_charge(demo)


def limit_to(demo, amperes):
    """Quicker than a receipt, which waits for a report that a KEBA gives only every five seconds."""
    demo.set_light("yellow", limit_w=amperes * 690, boxes=["box-1"])
    until(lambda: garage(demo)["offered_a"] == amperes)


def charge_of(demo):
    return demo.status()["chargers"]["garage"]["charge"]


def cut_link(demo):
    demo.handle("gateway/cut")
    until(lambda: not demo.status()["connected"] and not demo.at_backend()["online"])


def test_the_printed_links_log_in(demo):
    for api in (*demo.boxes, demo.backend, demo.lab):
        assert api.login_link in (demo.folder / "output.log").read_text()
        with httpx.Client(follow_redirects=True, trust_env=False) as visitor:
            page = visitor.get(api.login_link)
        assert (page.status_code, page.url.path) == (200, "/")


def test_routes_need_their_own_token(demo):
    box = demo.boxes[0]
    routes = [
        (demo.lab, "GET", f"/sites/{box.id}"),
        (demo.lab, "POST", f"/sites/{box.id}/chargers/garage/plug"),
        (demo.lab, "POST", f"/sites/{box.id}/gateway/cut"),
        (box, "GET", "/api/v1/status"),
        (box, "POST", "/api/v1/chargers/garage/charge"),
        (box, "DELETE", "/api/v1/chargers/garage/charge"),
        (demo.backend, "GET", f"/api/v1/boxes/{box.id}"),
        (demo.backend, "POST", "/api/v1/commands"),
        (demo.backend, "GET", "/api/v1/commands/any"),
    ]
    with httpx.Client(trust_env=False) as http:
        for api, method, path in routes:
            for headers in ({}, {"Authorization": f"Bearer {demo.boxes[1].token}"}):
                assert http.request(method, api.url + path, headers=headers).status_code == 401, path


def test_the_lab_names_what_it_has(demo):
    answer = demo.lab.request("POST", "/sites/box-1/chargers/shed/plug")
    assert (answer.status_code, answer.json()) == (
        404,
        {"detail": "there is no such charger; the site has garage"},
    )
    assert demo.lab.request("GET", "/sites/nowhere").status_code == 404


def test_the_wallbox_follows_the_light(demo, charging):
    until(lambda: garage(demo)["power_w"] == 11040)
    apply_light(demo, "yellow", limit_w=4200)
    assert 6 <= garage(demo)["offered_a"] <= 4200 / 690
    assert demo.status()["chargers"]["garage"]["reason"] == "grid-limit"
    until(lambda: demo.at_backend()["grid"]["limit_w"] == 4200)
    until(lambda: demo.at_backend()["chargers"]["garage"]["power_w"] > 4000)
    demo.set_light("red")
    until(lambda: garage(demo) == {"plugged": True, "offered_a": 0, "power_w": 0})
    demo.set_light("green")
    until(lambda: garage(demo)["offered_a"] == 16)


def test_a_command_reaches_only_its_boxes(demo, charging):
    start_charge(demo, box=1)
    demo.set_light("yellow", limit_w=9 * 690)
    until(lambda: [garage(demo, box)["offered_a"] for box in (0, 1)] == [9, 9])
    limit_to(demo, 7)
    assert (demo.status(box=1)["grid"]["limit_w"], garage(demo, box=1)["offered_a"]) == (9 * 690, 9)


def test_a_cut_link_and_a_killed_backend_lose_nothing_and_the_newest_command_wins(demo, charging):
    limit_to(demo, 10)
    cut_link(demo)
    stale, newest = demo.set_light("red"), demo.set_light("yellow", limit_w=8280)
    until(lambda: demo.status(box=1)["grid"]["limit_w"] == 8280)
    assert (demo.receipt(newest), garage(demo)["offered_a"]) == ("pending", 10)
    seen_until_s = demo.datagrams("garage")[-1]["at_s"]
    demo.kill("backend")
    demo.handle("gateway/restore")
    until(lambda: demo.receipt(newest) == "applied")
    assert (demo.receipt(stale), garage(demo)["offered_a"]) == ("superseded", 12)
    assert "ena 0" not in [datagram["text"] for datagram in demo.datagrams("garage", seen_until_s)]


def test_a_limit_ends_on_time_without_the_link(demo, charging):
    command = demo.set_light("yellow", limit_w=6900, until=(utc_now() + timedelta(seconds=3)).isoformat())
    until(lambda: demo.receipt(command) != "pending")
    cut_link(demo)
    until(lambda: demo.status()["grid"]["state"] == "green" and garage(demo)["offered_a"] == 16)
    demo.handle("gateway/restore")
    until(lambda: demo.at_backend()["online"] and demo.at_backend()["grid"]["state"] == "green")


def test_a_killed_box_comes_back_with_its_charge_command_and_prices(demo, charging):
    limit_to(demo, 11)
    before = start_charge(demo, mode="cost", min_range_km=50)
    cut_link(demo)
    demo.kill("box-1")
    until(lambda: charge_of(demo) and charge_of(demo)["planned_cost_eur"])
    status = demo.status()
    assert not status["connected"]
    assert (status["grid"]["state"], status["grid"]["limit_w"]) == ("yellow", 11 * 690)
    assert charge_of(demo)["id"] == before["id"]
    assert charge_of(demo)["energy_wh"] >= before["energy_wh"]
    demo.handle("gateway/restore")
    until(lambda: garage(demo)["offered_a"] == 11 and demo.status()["connected"])


def test_commands_arrive_although_channels_last_two_seconds(demo, charging):
    demo.reconfigure("gateway", lambda it: it["gateways"][0].update(lifetime_s=2))
    for ended, amperes in enumerate((9, 8), start=1):
        until(lambda ended=ended: demo.log("gateway").count("lifetime") >= ended)
        limit_to(demo, amperes)


def test_the_lab_page_plugs_and_cuts(demo, open_page):
    demo.handle("chargers/garage/unplug", box=1)
    site = open_page(demo.lab.login_link).locator("section", has_text="box-2")
    site.get_by_role("button", name="Plug in a car").click()
    until(lambda: garage(demo, box=1)["plugged"])
    site.get_by_role("button", name="Cut the link").click()
    until(lambda: not demo.status(box=1)["connected"])
    site.get_by_role("button", name="Restore the link").click()
    until(lambda: demo.status(box=1)["connected"])
