"""What holds for all pages. They are found by their links, and no route may be left out."""

import re
import struct

import httpx
import pytest
from playwright.sync_api import expect

from clslab.demo.client import running_demo
from clslab.hardware import routes as lab_routes
from emt_backend.runtime.app import ROUTES as BACKEND_ROUTES
from steuerbox.pages.app import ROUTES as BOX_ROUTES
from tests.rigs import tour
from tests.rigs.browser import DESKTOP, barriers, browser, open_page  # noqa: F401
from tests.rigs.demo import garage, until

ROUTERS = {
    "box": [each.router for each in BOX_ROUTES],
    "operator": [each.router for each in BACKEND_ROUTES],
    "lab": [lab_routes.router],
}
BY_COLOUR = ["color-contrast", "link-in-text-block"]

# Shows another page in the same window. Compiling axe-core again for each would cost more than its checks.
SHOW = """async (path) => {
  const parse = async (url) => new DOMParser().parseFromString(await (await fetch(url)).text(), "text/html");
  const next = await parse(path);
  for (const late of next.querySelectorAll("[hx-trigger=load]")) {
    late.replaceChildren(...(await parse(late.getAttribute("hx-get"))).body.childNodes);
  }
  history.replaceState(null, "", path);
  document.documentElement.replaceWith(next.documentElement);
  await Promise.all([...document.querySelectorAll("link[rel=stylesheet]")].map((link) =>
    new Promise((loaded, failed) => Object.assign(link, { onload: loaded, onerror: failed }))));
}"""
TOO_WIDE = "[...document.querySelectorAll('html, .tabs')].some((each) => each.scrollWidth > innerWidth)"

# Posts each form that takes numbers with a wrong one, and names the fields that do not come back as typed.
LOST_INPUT = """async () => {
  const lost = [];
  for (const form of document.querySelectorAll("form[method=post]")) {
    const numbers = [...form.querySelectorAll("[inputmode=decimal]:not([data-when] *)")]
      .filter((each) => each.checkVisibility());
    if (!numbers.length) continue;
    const typed = new URLSearchParams(new FormData(form));
    for (const each of numbers) typed.set(each.name, "7,5 or so");
    const answer = await fetch(form.getAttribute("action") ?? "", { method: "POST", body: typed });
    const again = new DOMParser().parseFromString(await answer.text(), "text/html");
    for (const { id } of numbers) if (again.getElementById(id)?.value !== "7,5 or so") lost.push(id);
    if (!again.querySelector("[aria-invalid]")) lost.push(`the message of ${numbers[0].id}`);
  }
  return lost;
}"""


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    with running_demo(
        folder / "demo", "--site", "home", "--prices", tour.write_prices(folder / "prices.csv")
    ) as running:
        yield running


@pytest.fixture(scope="module")
def found(demo):
    tour.fill(demo)
    return {
        who: tour.explore(url, login, tour.page_routes(ROUTERS.get(who, ROUTERS["box"])))
        for who, (url, login) in tour.visitors(demo).items()
    }


@pytest.fixture
def visit(found, open_page):
    def visit(who, path=None, **options):
        page = open_page("about:blank", **options)
        page.context.add_cookies(found[who].cookies)
        page.goto(found[who].url + (path or found[who].pages[0]))
        return page

    return visit


def test_links_lead_to_every_page(found):
    for app, routers in ROUTERS.items():
        visitors = [each for who, each in found.items() if (who if who in ROUTERS else "box") == app]
        reached = set().union(*(each.routes for each in visitors))
        assert {route.path for route in tour.page_routes(routers)} - reached == set()


def faults_of(page, path):
    page.evaluate(SHOW, path)
    wrong = barriers(page)
    page.emulate_media(color_scheme="dark")
    wrong += barriers(page, BY_COLOUR)
    page.emulate_media(color_scheme="light")
    if page.evaluate(TOO_WIDE):
        wrong.append("is wider than the screen")
    if page.locator("input[type=number]").count():
        wrong.append("has a field that drops 7,5 or 7.5")
    wrong += [f"loses {name}" for name in page.evaluate(LOST_INPUT)]
    return wrong


@pytest.mark.timeout(600)
def test_pages_are_accessible_fit_a_phone_and_keep_input(found, visit):
    faults = []
    for who in found:
        page = visit(who, "/nowhere", locale="de-DE", expected=["404", "422"])
        faults += [f"{who} {path} {fault}" for path in found[who].pages for fault in faults_of(page, path)]
        page.close()
    page = visit("customer", "/nowhere", expected=["404"])
    page.context.clear_cookies()
    assert not faults + faults_of(page, "/login")


def test_axe_finds_a_barrier_that_is_there(visit):
    page = visit("lab", "/nowhere", expected=["404"])
    assert faults_of(page, "/") == []
    page.evaluate("document.querySelector('main').append(document.createElement('input'))")
    page.evaluate("document.querySelector('h1').style.color = 'var(--line)'")
    assert [each.partition(":")[0] for each in barriers(page)] == ["color-contrast", "label"]


def test_the_keyboard_reaches_the_menu_and_keeps_its_place_in_a_live_list(demo, visit):
    page = visit("operator", "/boxes")
    link = page.get_by_role("link", name="far-box")
    link.focus()
    demo.backend.request("PUT", "/api/v1/boxes/far-box", {"gateway_id": "EABS0000000001", "label": "Renamed"})
    expect(page.get_by_text("Renamed")).to_be_visible()
    expect(link).to_be_focused()

    page.get_by_role("link", name="Commands").focus()
    for key in ("Tab", "Enter", "Tab"):
        page.keyboard.press(key)
    expect(page.get_by_role("link", name="Groups")).to_be_focused()
    page.keyboard.press("Escape")
    expect(page.get_by_role("link", name="Groups")).to_have_count(0)
    expect(page.locator(".more summary")).to_be_focused()


def test_a_phone_gets_what_its_home_screen_needs_without_a_login(found, visit):
    with httpx.Client(base_url=found["customer"].url, trust_env=False) as http:
        head = http.get("/login").text
        answer = http.get(re.search(r'rel="manifest" href="([^"]+)', head)[1])
        assert answer.headers["content-type"] == "application/manifest+json"
        manifest = answer.json()
        assert {icon["sizes"] for icon in manifest["icons"]} == {"192x192", "512x512"}
        for icon in manifest["icons"]:
            width, height = struct.unpack(">II", http.get(answer.url.join(icon["src"])).content[16:24])
            assert f"{width}x{height}" == icon["sizes"]
        assert http.get(re.search(r'rel="apple-touch-icon" href="([^"]+)', head)[1]).content[1:4] == b"PNG"
    expect(visit("driver", manifest["start_url"])).to_have_url(re.compile("/driver$"))
    page = visit("customer", manifest["start_url"])
    expect(page.locator(".chart")).to_have_count(2)
    assert (
        50_000
        < sum(page.evaluate("performance.getEntries().map(each => each.decodedBodySize ?? 0)"))
        < 150_000
    )


def test_a_command_waits_at_a_cut_link_and_then_travels_to_the_wallbox(demo, visit):
    page = visit("lab", width=DESKTOP)
    backend, gateway, box, devices = page.locator(".journey li").all()
    demo.boxes[0].post("/api/v1/chargers/garage/charge", {"vehicle": "generic", "mode": "fast"})
    until(lambda: garage(demo)["offered_a"] > 0)
    page.get_by_role("button", name="Cut the link").click()
    expect(gateway).to_contain_text("Nothing gets through")
    page.get_by_role("button", name="Red").click()
    expect(backend).to_contain_text("Stored and sent")
    expect(box).not_to_contain_text("receipt")
    assert garage(demo)["offered_a"] > 0
    page.get_by_role("button", name="Restore the link").click()
    expect(devices).to_contain_text("Confirmed by all", timeout=90_000)
    expect(box).to_contain_text("receipt sent")
    assert garage(demo)["offered_a"] == 0
