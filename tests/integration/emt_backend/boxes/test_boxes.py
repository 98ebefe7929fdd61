"""Enrolment, presence and status, through the real head end and broker."""

import pytest

from emt_backend.core.config import load_backend_config
from tests.rigs.backend import (
    GATEWAY,
    SECRET,
    backend,  # noqa: F401
    from_now,
    shared_backend,  # noqa: F401
)
from tests.rigs.postgres import stored_bytes
from tests.support import wait_for


def power(backend, box):
    return backend.box(box.id)["chargers"]["garage"]["power_w"]


def test_only_the_right_secret_under_the_right_gateway_gets_in(backend):
    box_id = backend.enrol(gateway_id=GATEWAY.lower())
    assert not backend.dial("stranger").accepted
    assert not backend.dial(box_id, secret="not-the-right-secret").accepted
    assert not backend.dial(box_id, gateway="ETST0000000002").accepted
    assert backend.dial(box_id).accepted


def test_secret_is_made_once_and_stored_only_as_a_hash(backend):
    first, again = (backend.http.put("/api/v1/boxes/made", json={"gateway_id": GATEWAY}).json() for _ in "12")
    assert again["secret"] is None
    assert backend.dial("made", first["secret"]).accepted
    stored = stored_bytes(load_backend_config(backend.config_file).database_url())
    assert GATEWAY.encode() in stored
    assert first["secret"].encode() not in stored


def test_new_secret_ends_the_channel(backend):
    box = backend.connect()
    backend.enrol(box.id, secret=f"{SECRET}-2")
    wait_for(lambda: not box.client.is_connected())
    assert not backend.dial(box.id).accepted


def test_box_that_never_connected_is_unknown_not_green(backend):
    shown = backend.box(backend.enrol())
    assert (shown["online"], shown["grid"]["state"], shown["chargers"]) == (False, None, {})


def test_cut_box_is_offline_and_its_power_unknown(backend):
    box = backend.connect()
    box.site("red")
    box.charger(11040)
    box.settle()
    assert power(backend, box) == 11040
    box.cut()
    wait_for(lambda: not backend.box(box.id)["online"])
    assert power(backend, box) is None
    assert backend.box(box.id)["grid"]["state"] == "red"


def test_late_will_makes_the_backend_ask_and_the_answer_restores_the_link(backend):
    box = backend.connect()
    box.publish("connection/broker/state", b"0")
    wait_for(lambda: box.got("control/hello"))
    assert not backend.box(box.id)["online"]
    box.hello()
    wait_for(lambda: backend.box(box.id)["online"])


def test_status_without_a_hello_is_answered_by_a_request(backend):
    greeted, stranger = backend.connect(), backend.dial(backend.enrol())
    for box in greeted, stranger:
        box.site()
        box.settle()
    assert (greeted.got("control/hello"), stranger.got("control/hello")) == ([], [{"v": 1}])


def test_wallbox_that_is_silent_has_no_power_and_a_removed_one_is_gone(backend):
    box = backend.connect()
    box.charger(11040, online=False)
    box.settle()
    assert power(backend, box) is None
    box.site(chargers=["carport"])
    box.settle()
    assert list(backend.box(box.id)["chargers"]) == ["carport"]


@pytest.mark.parametrize(
    ("topic", "payload", "cause"),
    [
        ("site/status", b"\xff{", "JSON"),
        ("site/status", b" " * (256 * 1024 + 1), "more than the limit"),
        ("site/status", {"v": 2, "at": from_now(days=1), "grid": {"state": "red"}}, "v:"),
        ("site/status", {"at": from_now(hours=-1), "grid": {"state": "red"}}, "older than the last status"),
        ("site/other", {}, "topic is unknown"),
        ("ChargingPoint/garage/status", {"at": from_now(days=1), "power_w": "lots"}, "online"),
        ("connection/broker/state", b"maybe", "1 or 0"),
    ],
    ids=["malformed", "oversized", "newer", "out-of-date", "topic", "charger", "presence"],
)
def test_bad_message_is_logged_and_the_last_good_state_stays(backend, caplog, topic, payload, cause):
    box = backend.connect()
    box.site("yellow", 5000)
    box.charger(4830)
    box.publish(topic, payload)
    box.settle()
    shown = backend.box(box.id)
    assert (shown["online"], shown["grid"]["state"], power(backend, box)) == (True, "yellow", 4830)
    assert any(f"{box.id}/{topic}" in line and cause in line for line in caplog.messages)


def test_boxes_are_listed_by_group_in_pages(backend):
    for name in "cab":
        backend.enrol(f"listed-{name}", groups=["listed"])
    listed = backend.http.get("/api/v1/boxes", params={"group": "listed", "offset": 1, "limit": 1}).json()
    assert [(box["id"], box["groups"]) for box in listed] == [("listed-b", ["listed"])]
