"""Commands from the request to the receipt, through the real head end and broker."""

import pytest

from tests.rigs.backend import (
    backend,  # noqa: F401
    clock_stopped,
    from_now,
    shared_backend,  # noqa: F401
)
from tests.support import wait_for

pytestmark = pytest.mark.both_databases


def test_command_is_delivered_and_followed_to_its_receipt(backend):
    box = backend.connect()
    command_id = backend.command("yellow", box.id, limit_w=4200)
    command = wait_for(lambda: box.got("grid/state"))[0]
    del command["issued_at"], command["sender"]
    assert command == {"v": 1, "kind": "grid-state", "id": command_id, "state": "yellow", "limit_w": 4200}
    assert backend.receipts(command_id) == {box.id: "pending"}
    for step, outcome in enumerate(["received", "failed", "applied"]):
        box.receipt(command_id, outcome, step)
        assert backend.receipts(command_id) == {box.id: outcome}
    box.site("yellow", 4200)
    box.charger(4140)
    box.settle()
    shown = backend.box(box.id)
    assert shown["online"]
    assert shown["grid"] == {"state": "yellow", "limit_w": 4200, "until": None}
    assert shown["chargers"]["garage"]["power_w"] == 4140


def test_repeated_and_late_receipts_are_acknowledged_and_change_nothing(backend):
    box = backend.connect()
    command_id = backend.command("red", box.id)
    for outcome, step in ("applied", 1), ("applied", 1), ("received", 0):
        box.receipt(command_id, outcome, step)
    assert backend.receipts(command_id) == {box.id: "applied"}


def test_box_cannot_answer_for_a_command_that_went_to_another(backend):
    other, box = backend.enrol(), backend.connect()
    command_id = backend.command("red", other)
    box.receipt(command_id, "applied", 0)
    assert backend.receipts(command_id) == {other: "pending"}


def test_unanswered_command_is_sent_again_until_its_receipt(backend):
    silent, answering = backend.connect(), backend.connect()
    with clock_stopped():  # so that no repetition crosses the receipt
        command_id = backend.command("red", silent.id, answering.id)
        answering.receipt(command_id, "received", 0)
    wait_for(lambda: silent.command_ids().count(command_id) > 1)
    answering.settle()
    assert answering.command_ids() == [command_id]


def test_group_command_reaches_its_members_only(backend):
    members = [backend.enrol(groups=["north"]), backend.enrol(groups=["north", "south"])]
    outsider = backend.enrol(groups=["south"])
    assert set(backend.receipts(backend.command("red", group="north"))) == set(members)
    assert set(backend.receipts(backend.command("green", group="all"))) >= {*members, outsider}


def test_pending_command_is_superseded_only_where_the_newer_one_goes(backend):
    one, other = backend.enrol(), backend.enrol()
    red = backend.command("red", one, other)
    backend.command("green", one)
    assert backend.receipts(red) == {one: "superseded", other: "pending"}
    backend.connect(one).receipt(red, "applied", 1)
    assert backend.receipts(red)[one] == "applied"


def test_pending_command_expires_and_an_applied_one_stays(backend):
    away, box = backend.enrol(), backend.connect()
    command_id = backend.command("red", away, box.id, until=from_now(minutes=5))
    box.receipt(command_id, "applied", 1)
    assert backend.receipts(command_id) == {away: "pending", box.id: "applied"}
    with clock_stopped(minutes=5):
        wait_for(lambda: backend.receipts(command_id) == {away: "expired", box.id: "applied"})
        assert backend.connect(away).command_ids() == []


def test_hello_brings_what_is_in_force_or_to_come_and_not_held(backend):
    box_id = backend.enrol()
    backend.command("red", box_id)
    tomorrow = backend.command("red", box_id, start=from_now(days=1), until=from_now(days=2))
    yellow = backend.command("yellow", box_id, until=from_now(hours=1))
    box = backend.connect(box_id)
    assert set(box.command_ids()) == {tomorrow, yellow}
    box.receipt(tomorrow, "received", 0)
    box.receipt(yellow, "applied", 1)
    box.cut()
    assert backend.connect(box_id, commands=[tomorrow]).command_ids() == [yellow]


def test_after_a_hello_red_does_not_wait_behind_schedules(backend):
    def schedule():
        levels = [{"limit_w": 20_000}]
        order = {"kind": "schedule", "party": "market", "interval_s": 900, "levels": levels}
        order |= {"boxes": [box_id], "start": from_now(hours=1)}
        return backend.http.post("/api/v1/commands", json=order).raise_for_status().json()["id"]

    box_id = backend.enrol()
    earlier, red, later = schedule(), backend.command("red", box_id), schedule()
    assert backend.connect(box_id).command_ids("control/function") == [red, earlier, later]


def test_box_learns_of_the_expired_command_that_ended_the_one_it_holds(backend):
    box_id = backend.enrol()
    red = backend.command("red", box_id)
    backend.command("yellow", box_id)
    brief = backend.command("yellow", box_id, until=from_now(minutes=5))
    with clock_stopped(minutes=5):
        wait_for(lambda: backend.receipts(brief) == {box_id: "expired"})
        assert backend.connect(box_id, commands=[red]).command_ids() == [brief]


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"boxes": ["protected", "nobody"]}, "No box is enrolled as nobody"),
        ({"boxes": None, "group": "nowhere"}, "no group nowhere"),
        ({"boxes": None}, "either boxes or group"),
        ({"group": "all"}, "either boxes or group"),
        ({"boxes": []}, "boxes"),
        ({"boxes": ["+/#"]}, "boxes[0]"),
        ({"until": "2020-01-01T00:00:00Z"}, "in the past"),
        ({"until": "2100-01-01T00:00:00"}, "timezone"),
        ({"start": "2100-01-02T00:00:00Z", "until": "2100-01-01T00:00:00Z"}, "later than the start"),
        ({"state": "green", "limit_w": 5000}, "Only yellow"),
        ({"state": "red", "limit_w": 0}, "Only yellow"),
        ({"limit_w": 4199}, "4199 W is below the §14a minimum of protected. Set at least 4200 W"),
        ({"limit_w": 0}, "below the §14a minimum"),
        ({"limit_w": -1}, "limit_w"),
        ({"limit_w": True}, "limit_w"),
        ({"limit": 5000}, "not a known key"),
        ({"state": "blue"}, "state"),
        ({"kind": "reboot"}, "grid-state"),
    ],
)
def test_bad_order_is_refused_with_its_reason(backend, fields, reason):
    backend.enrol("protected", minimum_w=4200)
    order = {"kind": "grid-state", "state": "yellow", "boxes": ["protected"]} | fields
    answer = backend.http.post("/api/v1/commands", json=order)
    assert answer.status_code == 422
    assert reason in answer.json()["detail"]


def test_minimum_reported_by_the_box_counts_unless_one_is_enrolled(backend):
    box = backend.connect()
    assert backend.post("yellow", box.id, limit_w=0).status_code == 202
    box.site(minimum_w=7560)
    box.settle()
    assert backend.post("yellow", box.id, limit_w=4200).status_code == 422
    backend.enrol(box.id, minimum_w=4200)
    assert backend.post("yellow", box.id, limit_w=4200).status_code == 202


def test_red_is_logged_as_an_emergency_measure(backend, caplog):
    box_id = backend.enrol(minimum_w=4200)
    backend.command("yellow", box_id)
    assert "emergency" not in caplog.text
    backend.command("red", box_id)
    assert f"emergency measure for {box_id}" in caplog.text


@pytest.mark.parametrize("path", ["boxes/nobody", "boxes/%00", "commands/0123", "commands/%00"])
def test_unknown_id_is_404_and_no_token_401(backend, path):
    assert backend.http.get(f"/api/v1/{path}").status_code == 404
    assert backend.http.get(f"/api/v1/{path}", headers={"Authorization": ""}).status_code == 401


def test_openapi_describes_the_routes(backend):
    paths = backend.http.get("/api/v1/openapi.json").json()["paths"]
    assert "202" in paths["/api/v1/commands"]["post"]["responses"]


def test_receipt_with_a_null_character_from_a_device_is_stored(backend):
    box = backend.connect()
    command_id = backend.command("red", box.id)
    box.receipt(command_id, "failed", 1, detail="KC-P30\0\0")
    assert backend.receipts(command_id) == {box.id: "failed"}
