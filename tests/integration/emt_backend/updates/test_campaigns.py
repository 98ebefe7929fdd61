import itertools
from datetime import timedelta

import pytest

from clscore.messages.updates import (
    OFFER_TOPIC,
    PIECE_TOPIC,
    REPORT_TOPIC,
    WANTED_TOPIC,
    Piece,
    PieceWanted,
    UpdateOffer,
)
from clscore.times import utc_now
from emt_backend.boxes.tables import documents
from emt_backend.core.fleet import Arrival
from emt_backend.updates.campaigns import advance
from tests.rigs.access import worker
from tests.rigs.updates import (
    NEW,
    OTHER_KEY,
    bundle,
    no_flush_of_the_whole_disk,  # noqa: F401
)

pytestmark = pytest.mark.both_databases

BUNDLE = bundle()
_numbers = itertools.count()


@pytest.fixture(scope="module")
def backend(tmp_path_factory, pki, database_kind):
    with worker(tmp_path_factory.mktemp("backend"), pki) as running:
        running.http.post("/api/v1/releases", content=BUNDLE).raise_for_status()
        yield running


class Rollout:
    def __init__(self, backend, boxes, **order):
        self.backend, self.group = backend, f"group-{next(_numbers)}"
        for number in range(boxes):
            backend.enrol(f"{self.group}-{number}", groups=[self.group])
        self.order = {"version": NEW, "group": self.group, "pause_minutes": 0} | order
        self.id = backend.http.post("/api/v1/campaigns", json=self.order).raise_for_status().json()["id"]

    def offers(self):
        """What the boxes are sent on their next Hello."""
        with self.backend.work() as work:
            rows = work.connection.execute(documents.select().where(documents.c.topic == OFFER_TOPIC)).all()
        held = {row.audience: UpdateOffer.decode(row.payload).offer for row in rows}
        return {box: offer for box, offer in held.items() if offer and box.startswith(f"{self.group}-")}

    def boxes(self, state):
        return [
            row["box_id"] for row in self.backend.get(f"campaigns/{self.id}/boxes") if row["state"] == state
        ]

    def report(self, box_id, step, detail="", offer=None):
        attempt = (offer or self.offers()[box_id]).attempt
        self.backend.hear(box_id, REPORT_TOPIC, attempt=attempt, step=step, detail=detail)

    def wait(self, **delta):
        with self.backend.work(utc_now() + timedelta(**delta)) as work:
            advance(work, self.id)

    def steer(self, action):
        return self.backend.http.post(f"/api/v1/campaigns/{self.id}/{action}")

    def state(self):
        campaign = self.backend.get(f"campaigns/{self.id}")
        return campaign["state"], campaign["stage"]


def test_stages_follow_each_other_after_the_pause(backend):
    rollout = Rollout(backend, 4, stages=[1, 10, 50, 100], pause_minutes=60)
    (first,) = rollout.offers()
    for step in "installed", "downloading", "trial":  # repeats come in any order
        rollout.report(first, step)
    rollout.wait(minutes=59)
    assert (rollout.state(), rollout.boxes("installed")) == (("running", 1), [first])
    for hours, size in (2, 1), (4, 2):
        rollout.wait(hours=hours)
        offered = rollout.boxes("offered")
        assert len(offered) == size
        for box_id in offered:
            rollout.report(box_id, "installed")
    assert rollout.state() == ("done", 3)
    assert rollout.steer("resume").status_code == 422


def test_a_failure_halts_it_and_resuming_leaves_the_failed_box_out(backend):
    rollout = Rollout(backend, 4, stages=[75, 100])
    (failing, _), (waiting, old_offer), (crossing, crossed) = rollout.offers().items()
    rollout.report(waiting, "waiting")
    rollout.report(failing, "rolled-back", "<b>no link</b>")
    assert rollout.state() == ("halted", 1)
    assert set(rollout.offers()) == {failing}
    assert "update-halted" in backend.http.get("/api/v1/alerts").text
    for page in f"/updates/campaigns/{rollout.id}", f"/boxes/{failing}":
        assert "&lt;b&gt;no link" in backend.http.get(page).text
    rollout.report(crossing, "installed", offer=crossed)

    rollout.steer("resume")
    rollout.report(waiting, "withdrawn", offer=old_offer)
    assert (rollout.state(), rollout.boxes("offered")) == (("running", 1), [waiting])
    assert "update-halted" not in backend.http.get("/api/v1/alerts").text
    rollout.steer("cancel")
    assert len(rollout.boxes("withdrawn")) == 2


def test_silence_after_the_switch_is_a_failure_and_some_are_tolerated(backend):
    rollout = Rollout(backend, 3, stages=[1, 50, 100], tolerated_failures=1)
    rollout.report(rollout.boxes("offered")[0], "refused")
    rollout.report(rollout.boxes("offered")[0], "trial")
    rollout.wait(minutes=80)
    assert rollout.state() == ("running", 2)
    rollout.wait(minutes=100)
    assert (rollout.state(), len(rollout.boxes("silent"))) == (("halted", 2), 1)
    rollout.steer("cancel")


def test_an_offline_box_holds_a_stage_up_for_a_day_if_another_has_proved_the_release(backend):
    rollout = Rollout(backend, 3, stages=[60, 100])
    rollout.wait(days=2)
    rollout.report(rollout.boxes("offered")[0], "installed")
    assert rollout.state() == ("running", 1)
    rollout.wait(days=2)
    assert rollout.state() == ("running", 2)


def test_only_the_box_with_the_offer_gets_pieces(backend):
    rollout = Rollout(backend, 2, stages=[50, 100])
    ((box_id, offer),) = rollout.offers().items()
    with backend.work() as work:
        for asker, number in (box_id, 0), (rollout.boxes("planned")[0], 0), (box_id, 1), (box_id, 2):
            wanted = PieceWanted(attempt=offer.attempt, number=number)
            backend.fleet.routes[WANTED_TOPIC].handlers[0](work, [Arrival(asker, WANTED_TOPIC, wanted)])
    assert [topic for topic, _ in work.outgoing] == [f"{box_id}/{PIECE_TOPIC}"] * 2
    assert b"".join(Piece.decode(each).data for _, each in work.outgoing) == BUNDLE.partition(b"\n")[2]


def test_what_is_refused(backend):
    rollout, http = Rollout(backend, 1), backend.http
    assert http.post("/api/v1/releases", content=BUNDLE).status_code == 201
    for answer, cause in [
        (http.post("/api/v1/releases", content=BUNDLE[:-1]), "cut short"),
        (http.post("/api/v1/releases", content=b"PK"), "not a bundle"),
        (http.post("/api/v1/releases", content=bundle(key=OTHER_KEY)), "another bundle"),
        (http.delete(f"/api/v1/releases/{NEW}"), "still uses"),
        (http.post("/api/v1/campaigns", json=rollout.order), "Another campaign"),
        (http.post("/api/v1/campaigns", json={"version": "5.0.0"}), "Upload the bundle"),
        (http.post("/api/v1/campaigns", json={"version": NEW, "group": "none"}), "No box"),
        (http.post("/updates/campaigns", data=rollout.order | {"stages": "50, 10"}), "rising percentages"),
    ]:
        assert (answer.status_code, cause in answer.text) == (422, True), cause


def test_the_page_takes_a_bundle_and_starts_a_campaign(backend):
    backend.enrol("by-page", groups=["page"])
    backend.http.post("/updates/releases", files={"file": ("a.bundle", bundle("3.0.0"))})
    fields = {
        "version": "3.0.0",
        "group": "page",
        "stages": "5 %; 100 %",
        "pause_minutes": 1,
        "tolerated_failures": 0,
    }
    assert "by-page" in backend.http.post("/updates/campaigns", data=fields, follow_redirects=True).text
    assert "0 of 1 installed" in backend.http.get("/updates").text
    assert backend.get("boxes/by-page/software")["updates"][0]["state"] == "offered"
