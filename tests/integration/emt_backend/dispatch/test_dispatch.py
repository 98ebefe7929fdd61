"""Requests for power, through the API and the database."""

from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest

from emt_backend.access.callers import SYSTEM
from emt_backend.dispatch.dispatches import cancel
from tests.rigs.access import bearer, worker
from tests.rigs.dispatch import (
    CAR_W,
    Group,
    backend,  # noqa: F401
)
from tests.rigs.postgres import postgres_url


def asked(report):
    return {share["box_id"]: share["moved_w"] for share in report["shares"]}


def test_preview_sends_nothing_and_acceptance_takes_the_cheapest(backend):
    group = Group(backend, 90, 10, 40)
    dear, cheap, middle = group.boxes
    preview = group.post(16_000, "/preview").json()
    # Half an hour of 11 kW at 10 EUR/MWh, and of 5 kW at 40.
    assert preview["cost_eur"] == pytest.approx(0.155, abs=0.0051)
    assert (preview["acceptable"], preview["available_w"], preview["boxes"]) == (True, 33_000, 2)
    assert group.schedule(cheap) is None

    dispatch_id = group.accept(16_000, stagger_minutes=0)
    assert [group.schedule(box)["target_w"] for box in (cheap, middle)] == [[0, 0], [6000, 6000]]
    assert group.schedule(dear) is None
    entry = backend.get("audit")[0]
    assert (entry["action"], entry["subject"]) == ("dispatch.accept", dispatch_id)


def test_too_much_is_refused_unless_a_part_will_do(backend):
    group = Group(backend, 10, 20, 500)
    refused = group.post(30_000, max_eur_per_mwh=100)
    assert (refused.status_code, "only 22000 W" in refused.text) == (422, True)
    assert group.post(5000, direction="up", partial=True).status_code == 422
    report = backend.get(f"dispatches/{group.accept(30_000, max_eur_per_mwh=100, partial=True)}")
    assert (report["request"]["power_w"], report["accepted_w"]) == (30_000, 22_000)


def test_bad_requests_are_refused_with_the_cause(backend):
    group = Group(backend, 10)

    def window(start, until):
        return {"start": group.at(start).isoformat(), "until": group.at(until).isoformat()}

    for changes, cause in [
        (window(5, 30), "quarter-hour"),
        (window(30, 30), "later than start"),
        (window(0, 255), "four hours"),
        (window(-120, 0), "in the past"),
        (window(1440, 1500), "24 hours"),
        ({"group": "nowhere"}, "no group nowhere"),
        ({"stagger_minutes": 20}, "stagger_minutes"),
    ]:
        answer = group.post(CAR_W, **changes)
        assert (answer.status_code, cause in answer.text) == (422, True), answer.text


def test_boxes_are_let_go_one_after_another_also_when_cancelled(backend):
    group = Group(backend, 1, 2, 3)
    dispatch_id = group.accept(3 * CAR_W, stagger_minutes=30)
    assert [group.schedule(box)["target_w"] for box in group.boxes] == [
        [0, 0],
        [CAR_W, 0, 0, CAR_W],
        [CAR_W, CAR_W, 0, 0, CAR_W, CAR_W],
    ]
    with backend.work(group.at(5)) as work:
        assert cancel(work, dispatch_id, SYSTEM)
    assert [group.schedule(box)["target_w"] for box in group.boxes] == [[], [CAR_W], [CAR_W, CAR_W]]
    assert datetime.fromisoformat(group.schedule(group.boxes[2])["start"]) == group.start


@pytest.mark.parametrize("fault", ["stuck", "silent"])
def test_a_box_that_fails_is_made_up_for_and_the_report_shows_the_gap(backend, fault):
    group = Group(backend, 1, 2, 3, 4)
    failing, sound, spare, unused = group.boxes
    dispatch_id = group.accept(2 * CAR_W, stagger_minutes=0)
    group.run(dispatch_id, [-10])
    report = group.run(dispatch_id, [0, 1, 2], **{fault: [failing]})
    assert [share["box_id"] for share in report["shares"] if share["failing"]] == [failing]
    assert asked(report)[spare] == asked(report)[sound] == [CAR_W, CAR_W]
    assert unused not in asked(report) or asked(report)[unused][1] == 0
    report = group.run(dispatch_id, [14, 16, 17], **{fault: [failing]})
    assert report["slots"][1]["delivered_w"] == 2 * CAR_W
    if fault == "stuck":
        assert report["slots"][0]["delivered_w"] < 2 * CAR_W


def test_a_box_that_returns_lets_the_dearest_go_until_it_is_needed_again(backend):
    group = Group(backend, 1, 2)
    cheap, dear = group.boxes
    dispatch_id = group.accept(CAR_W, stagger_minutes=0)
    assert asked(group.run(dispatch_id, [-30], silent=[cheap]))[dear] == [CAR_W, CAR_W]
    assert asked(group.run(dispatch_id, [-20])) == {cheap: [CAR_W, CAR_W], dear: [0, 0]}
    assert asked(group.run(dispatch_id, [-10], silent=[cheap]))[dear] == [CAR_W, CAR_W]


def test_a_box_serves_one_schedule_at_a_time(backend):
    group = Group(backend, 1, 2)
    own = {"start": group.start.isoformat(), "target_w": [500]}

    def put(box_id):
        return backend.http.put(f"/api/v1/boxes/{box_id}/market-schedule", json=own).status_code

    assert put(group.boxes[0]) == 202
    group.report(group.boxes[0])
    dispatch_id = group.accept(CAR_W, stagger_minutes=0)
    assert list(asked(backend.get(f"dispatches/{dispatch_id}"))) == group.boxes[1:]
    assert (put(group.boxes[1]), group.schedule(group.boxes[1])["target_w"]) == (422, [0, 0])
    backend.http.delete(f"/api/v1/dispatches/{dispatch_id}").raise_for_status()
    assert (group.schedule(group.boxes[1])["target_w"], put(group.boxes[1])) == ([], 202)


def test_a_party_reaches_only_its_own_boxes_and_dispatches(backend):
    group = Group(backend, 1, 2)
    foreign, own = group.boxes
    backend.enrol(own, feeder=group.name, groups=["contract"])
    party, rival = (bearer(backend.token("market-party", name)) for name in ("contract", "all"))
    dispatch_id = group.accept(CAR_W, headers=party)
    group.run(dispatch_id, [-30], silent=[own])
    assert group.schedule(foreign) is None

    path = f"/api/v1/dispatches/{dispatch_id}"
    for headers in rival, bearer(backend.token("viewer", "elsewhere")):
        assert backend.http.get(path, headers=headers).status_code == 404
        assert backend.http.get("/api/v1/dispatches", headers=headers).json() == []
    assert backend.http.delete(path, headers=rival).status_code == 404
    assert backend.http.delete(path, headers=party).status_code == 204
    report = backend.http.get(path, headers=party).json()
    assert (report["state"], [slot["expected_w"] for slot in report["slots"]]) == ("cancelled", [None, None])


def test_a_removed_box_is_made_up_for(backend):
    group = Group(backend, 1, 2)
    dispatch_id = group.accept(CAR_W)
    backend.http.delete(f"/api/v1/boxes/{group.boxes[0]}").raise_for_status()
    assert asked(group.run(dispatch_id, [-30], silent=group.boxes[:1]))[group.boxes[1]] == [CAR_W, CAR_W]
    backend.http.delete(f"/api/v1/dispatches/{dispatch_id}").raise_for_status()
    assert group.schedule(group.boxes[0]) is None


def test_an_overtaken_look_is_not_stored(backend):
    group = Group(backend, 1, 2)
    dispatch_id = group.accept(CAR_W)
    group.report(group.boxes[1], group.at(-30))
    look = group.look(dispatch_id, group.at(-30))
    assert group.boxes[1] in look[1].course.shares
    backend.http.delete(f"/api/v1/dispatches/{dispatch_id}").raise_for_status()
    group.store(look)
    assert group.schedule(group.boxes[1]) is None
    assert backend.get(f"dispatches/{dispatch_id}")["state"] == "cancelled"


def test_two_workers_on_postgresql_never_sell_a_box_twice(tmp_path, pki):
    url = postgres_url()
    with worker(tmp_path, pki, database=url) as one, worker(tmp_path, pki, database=url) as other:
        group = Group(one, 1, 2)

        def post(through):
            return through.http.post("/api/v1/dispatches", json=group.request(CAR_W))

        with ThreadPoolExecutor() as threads:
            answers = list(threads.map(post, [one, other] * 2))
        assert sorted(answer.status_code for answer in answers) == [202, 202, 422, 422]
        ids = [each["id"] for each in other.get("dispatches")]
        assert sorted(box for key in ids for box in asked(group.run(key, [1]))) == group.boxes
