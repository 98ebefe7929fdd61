"""Finds the pages of a running demo as a visitor does, by their links."""

import html
import re
from collections import Counter, namedtuple
from datetime import timedelta

import httpx
from fastapi.routing import iter_route_contexts

from clscore.times import QUARTER_HOUR, quarter_start, utc_now
from steuerbox.pages.logins import INSTALLER_TOKEN_FILE
from tests.rigs.demo import apply_light, start_charge, until
from tests.rigs.updates import NEW, bundle

_LINK = re.compile(r'(<a [^>]*?href|hx-get)="(/[^"#?]*)(\?[^"#]*)?')
_PIN = "123456"

Found = namedtuple("Found", "url cookies pages routes")


def write_prices(path):
    """Cheap from three hours on, so that at any time of day a car waits and has power to offer."""
    now = utc_now().replace(minute=0)
    rows = (
        f"{now + timedelta(hours=n):%Y-%m-%dT%H:%MZ},60,{0 if 3 <= n < 10 else 200}\n"
        for n in range(-1800, 240)
    )
    path.write_text("start_utc,minutes,eur_per_mwh\n" + "".join(rows))
    return path


def fill(demo):
    """Gives lists their rows, and the pages of single things something to show."""
    box, backend = demo.boxes[0], demo.backend
    start_charge(demo)
    until(lambda: demo.status()["chargers"]["garage"]["charge"]["energy_wh"] > 0)
    box.request("DELETE", "/api/v1/chargers/garage/charge")
    start_charge(demo, mode="cost")
    box.request("PUT", "/api/v1/drivers/anna", {"name": "Anna", "pin": _PIN}).raise_for_status()
    absent = {"gateway_id": "EABS0000000001", "label": "Never connected", "feeder": "north"}
    backend.request("PUT", "/api/v1/boxes/far-box", absent).raise_for_status()
    tariff = {"tariff": [{"energy": "fixed", "valid_from": "2025-01-01", "energy_ct_per_kwh": 30}]}
    backend.request("PUT", "/api/v1/tariffs/home", tariff).raise_for_status()
    start = quarter_start(utc_now()) + timedelta(hours=1)
    window = {"start": start.isoformat(), "until": (start + QUARTER_HOUR).isoformat()}
    wanted = {"group": "all", "direction": "up", "power_w": 5000, **window}
    until(lambda: backend.request("POST", "/api/v1/dispatches", wanted).is_success, 120)
    apply_light(demo, "yellow")
    with httpx.Client(trust_env=False, headers={"Authorization": f"Bearer {backend.token}"}) as http:
        http.post(f"{backend.url}/api/v1/releases", content=bundle()).raise_for_status()
    backend.post("/api/v1/campaigns", {"version": NEW})
    until(lambda: backend.get("/api/v1/interventions"))


def visitors(demo):
    """For each kind of user: the address, and what is typed into the login form."""
    box = demo.boxes[0]
    installer = (demo.folder / box.id / "state" / INSTALLER_TOKEN_FILE).read_text().strip()
    return {
        "customer": (box.url, {"password": box.token}),
        "driver": (box.url, {"name": "anna", "password": _PIN}),
        "installer": (box.url, {"password": installer}),
        "operator": (demo.backend.url, {"password": demo.backend.token}),
        "lab": (demo.lab.url, {"password": demo.lab.token}),
    }


def page_routes(routers):
    """The API's routes are in its description, so those that are not are pages and their live parts."""
    routes = [route for router in routers for route in router.routes]
    return [
        each for each in iter_route_contexts(routes) if "GET" in each.methods and not each.include_in_schema
    ]


def explore(url, login, routes):
    """Takes one address for each route, but all steps of the set-up."""
    pages, reached, taken = [], set(), Counter()
    with httpx.Client(base_url=url, trust_env=False, follow_redirects=True, timeout=60) as http:
        waiting = [http.post("/login", data=login).raise_for_status().url.path]
        seen = set(waiting)
        for address in waiting:
            route = next((each.path for each in routes if each.path_regex.match(address.split("?")[0])), None)
            reached.add(route)
            taken[route] += 1
            if route not in (None, "/setup/{page}") and taken[route] > 1:
                continue
            answer = http.get(address).raise_for_status()
            if not answer.headers["content-type"].startswith("text/html"):
                continue
            if "<html" in answer.text and not answer.history:
                pages.append(address)
            for _, path, query in _LINK.findall(answer.text):
                if path not in seen and not path.startswith("/api/"):
                    seen.add(path)
                    waiting.append(path + html.unescape(query))
        cookies = [{"name": name, "value": value, "url": url} for name, value in http.cookies.items()]
    return Found(url, cookies, pages, reached)
