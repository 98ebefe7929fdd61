"""A backend worker with scripted boxes, whose steps can be taken at any time of day."""

import itertools
import json
from datetime import datetime, timedelta

import pytest
from sqlalchemy import select

from clscore.times import QUARTER_HOUR, quarter_start, utc_now
from emt_backend.boxes.tables import documents
from emt_backend.dispatch.dispatches import look_at, store_steered
from tests.rigs.access import worker

CAR_W = 11_000
_numbers = itertools.count()


class Group:
    """Boxes whose cars charge throughout, and could each pause for two hours at their price."""

    def __init__(self, backend, *prices, **enrolment):
        self.backend, self.name = backend, f"group-{next(_numbers)}"
        self.start = quarter_start(utc_now()) + 8 * QUARTER_HOUR
        self.prices = {f"{self.name}-{place}": price for place, price in enumerate(prices)}
        self.boxes = list(self.prices)
        for box_id in self.boxes:
            backend.enrol(box_id, feeder=self.name, **enrolment)
            self.report(box_id)

    def at(self, minutes):
        return self.start + timedelta(minutes=minutes)

    def schedule(self, box_id):
        own = documents.c.audience == box_id, documents.c.topic == "control/market-schedule"
        with self.backend.work() as work:
            return json.loads(work.connection.scalar(select(documents.c.payload).where(*own)) or "null")

    def report(self, box_id, now=None, power_w=None):
        """With a plan that follows its schedule, and the plan's power unless another is given."""
        first, schedule = self.at(-120), self.schedule(box_id) or {"target_w": []}
        planned_w = [CAR_W] * 24
        for slot, target_w in enumerate(schedule["target_w"]):
            planned_w[slot + (datetime.fromisoformat(schedule["start"]) - first) // QUARTER_HOUR] = target_w
        terms = {"slots": [8] * 24, "eur_per_mwh": [self.prices[box_id]] * 24}
        offers = {"down": {"power_w": planned_w, **terms}, "up": {"power_w": [0] * 24, **terms}}
        plan = {"start": first, "planned_w": planned_w, "schedule_issued_at": schedule.get("issued_at")}
        self.backend.hear(box_id, "site/flexibility", now, **plan, **offers)
        if power_w is None:
            power_w = planned_w[((now or first) - first) // QUARTER_HOUR]
        self.backend.site(box_id, now, power_w=power_w, charging_w=power_w)

    def request(self, power_w, **changes):
        window = {"start": self.start.isoformat(), "until": self.at(30).isoformat()}
        return {"group": self.name, "direction": "down", "power_w": power_w} | window | changes

    def post(self, power_w, path="", headers=None, **changes):
        wanted = self.request(power_w, **changes)
        return self.backend.http.post(f"/api/v1/dispatches{path}", json=wanted, headers=headers)

    def accept(self, power_w, **changes):
        return self.post(power_w, **changes).raise_for_status().json()["id"]

    def look(self, dispatch_id, now):
        with self.backend.work(now) as work:
            return look_at(work.connection, now, work.timing.silence, dispatch_id)

    def store(self, look):
        with self.backend.work(look[1].course.at) as work:
            store_steered(work, *look)

    def run(self, dispatch_id, minutes, stuck=(), silent=()):
        for now in map(self.at, minutes):
            for box_id in set(self.boxes) - set(silent):
                self.report(box_id, now, CAR_W if box_id in stuck else None)
            self.store(self.look(dispatch_id, now))
        return self.backend.get(f"dispatches/{dispatch_id}")


@pytest.fixture(scope="module")
def backend(tmp_path_factory, pki, database_kind):
    """Shared, so each test enrols a group of its own."""
    with worker(tmp_path_factory.mktemp("backend"), pki) as running:
        yield running
