"""Commands from the request to the receipt, through the real head end and broker."""

from tests.support import wait_for


def test_command_is_delivered_and_followed_to_its_receipt(backend):
    box = backend.connect()
    command_id = backend.command("yellow", box.id, limit_w=4200)
    command = wait_for(lambda: box.got("grid/state"))[0]
    del command["issued_at"]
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
