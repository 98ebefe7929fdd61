"""Dispatch and a feeder limit with two real boxes, through the lab's gateway and wallboxes."""

from datetime import datetime, timedelta

import pytest

from clscore.times import QUARTER_HOUR, quarter_start, utc_now
from clslab.demo.client import running_demo
from tests.rigs.demo import garage, start_charge, until

HOUR = timedelta(hours=1)
BOTH = (0, 1)


@pytest.fixture
def demo(tmp_path):
    """Power is cheap from three hours on, so cars that follow prices wait until then."""
    now = utc_now().replace(minute=0)
    rows = (f"{now + n * HOUR:%Y-%m-%dT%H:%MZ},60,{0 if 3 <= n < 8 else 200}\n" for n in range(-1800, 240))
    (prices := tmp_path / "prices.csv").write_text("start_utc,minutes,eur_per_mwh\n" + "".join(rows))
    with running_demo(tmp_path / "demo", "--boxes", 2, "--prices", prices) as running:
        yield running


def test_a_request_moves_to_the_other_box_when_a_car_leaves_and_a_feeder_is_shared(demo):
    ids = [box.id for box in demo.boxes]
    start = quarter_start(utc_now()) + 3 * QUARTER_HOUR
    window = {"start": start.isoformat(), "until": (start + QUARTER_HOUR).isoformat()}
    wanted = {"group": "all", "direction": "up", "power_w": 11_000} | window

    def planned_a(box):
        slots = demo.status(box)["chargers"]["garage"]["charge"]["plan"]
        return sum(slot["current_a"] for slot in slots if datetime.fromisoformat(slot["start"]) == start)

    for box in BOTH:
        start_charge(demo, box, mode="cost", departure=(utc_now() + 9 * HOUR).isoformat())
    until(lambda: demo.backend.post("/api/v1/dispatches/preview", wanted)["available_w"] >= 22_000)
    assert [planned_a(box) for box in BOTH] == [0, 0]
    path = f"/api/v1/dispatches/{demo.backend.post('/api/v1/dispatches', wanted)['id']}"
    [share] = demo.backend.get(path)["shares"]
    chosen = ids.index(share["box_id"])
    until(lambda: planned_a(chosen) > 15.5)
    assert planned_a(1 - chosen) == 0

    demo.boxes[chosen].request("DELETE", "/api/v1/chargers/garage/charge").raise_for_status()
    demo.handle("chargers/garage/unplug", chosen)
    until(lambda: planned_a(1 - chosen) > 15.5, 90)
    assert [each["box_id"] for each in demo.backend.get(path)["shares"] if each["failing"]] == [ids[chosen]]
    demo.backend.request("DELETE", path).raise_for_status()
    until(lambda: planned_a(1 - chosen) == 0)

    for box_id in ids:
        enrolment = {"gateway_id": demo.backend.get(f"/api/v1/boxes/{box_id}")["gateway_id"], "feeder": "f1"}
        demo.backend.request("PUT", f"/api/v1/boxes/{box_id}", enrolment).raise_for_status()
    start_charge(demo, 1 - chosen)
    until(lambda: garage(demo, 1 - chosen)["power_w"] > 10_000)
    demo.backend.request("PUT", "/api/v1/feeder-limits/f1", {"limit_w": 12_000}).raise_for_status()
    # All but the idle site's 4.2 kW, which is 11.3 A on three phases.
    until(lambda: 11 <= garage(demo, 1 - chosen)["offered_a"] <= 11.31)
    until(lambda: all(site["confirmed"] for site in demo.backend.get("/api/v1/feeder-limits")[0]["sites"]))
