"""Pairing from the backend, with a box of literal JSON."""

import pytest

from tests.rigs.backend import (
    backend,  # noqa: F401
    from_now,
    shared_backend,  # noqa: F401
)

BOX_SKI, SKI, TAKEN = "b" * 40, "0123456789abcdef0123456789abcdef01234567", "c" * 40


def report(box, **pump):
    device = {"limits": "consumption", "paired_by": "configuration", "state": "unpaired"}
    status = {"at": from_now(), "ski": BOX_SKI, "ship_id": "Steuerbox-1", "listen": "127.0.0.1:4712"}
    devices = {"pump": device | pump, "cooler": device | {"ski": TAKEN, "state": "connected"}}
    candidates = [{"ski": SKI, "host": "127.0.0.1", "label": "<i>Pump</i>"}]
    box.publish("site/eebus", status | {"devices": devices, "candidates": candidates})
    box.settle()


@pytest.fixture
def box(backend):
    box = backend.connect()
    assert backend.http.get(f"/api/v1/boxes/{box.id}/eebus").status_code == 404
    report(box)
    return box


def test_a_pairing_waits_until_the_box_confirms_it(backend, box):
    path = f"/api/v1/boxes/{box.id}/eebus"
    answer = backend.http.put(f"{path}/devices/pump", json={"ski": SKI.upper(), "address": "127.0.0.1"})
    assert answer.status_code == 202
    assert backend.http.delete(f"{path}/devices/cooler").status_code == 202
    box.settle()
    orders = box.got("control/eebus")[-1]["devices"]
    assert (orders["pump"]["ski"], orders["pump"]["address"]) == (SKI, "127.0.0.1:4712")
    assert list(orders["cooler"]) == ["at"]
    report(box, ski=SKI, state="connected", paired_by="backend", ordered_at=orders["pump"]["at"])
    view = backend.http.get(path).json()
    assert (list(view["waiting"]), view["devices"]["pump"]["state"]) == (["cooler"], "connected")
    assert "0123 4567 89ab" in backend.http.get(f"/boxes/{box.id}").text


def test_the_form_pairs_and_keeps_a_devices_text_as_text(backend, box):
    path = f"/boxes/{box.id}/eebus"
    assert "&lt;i&gt;Pump" in backend.http.get(path).text
    assert backend.http.post(f"{path}/pump", data={"ski": SKI, "address": "a b"}).status_code == 422
    assert backend.http.post(f"{path}/pump", data={"ski": SKI}).status_code == 303
    assert backend.http.get(f"/api/v1{path}").json()["waiting"]["pump"]["ski"] == SKI


def test_bad_or_unauthorised_pairings_are_refused(backend, box):
    path = f"/api/v1/boxes/{box.id}/eebus/devices"
    for name, ski, status in (
        ("pump", "1", 422),
        ("pump", BOX_SKI, 422),
        ("pump", TAKEN, 422),
        ("x", SKI, 404),
    ):
        assert backend.http.put(f"{path}/{name}", json={"ski": ski}).status_code == status
    with backend.client("market-party") as market:
        assert market.delete(f"{path}/cooler").status_code == 403
    box.settle()
    assert box.got("control/eebus") == []
