"""The real box behind the lab gateway."""

import asyncio

from clscore.messages import updates
from clscore.messages.sync import Ack
from clscore.times import utc_now
from steuerbox.runtime import controller as runtime
from steuerbox.updates import host as feature
from steuerbox.updates.slots import UpdateFolder
from tests.rigs.box import rig  # noqa: F401
from tests.rigs.updates import (
    AT_ONCE,
    NEW,
    bundle,
    no_flush_of_the_whole_disk,  # noqa: F401
    offer_of,
    piece_of,
    trust,
)
from tests.support import eventually


async def test_a_bundle_survives_a_cut_and_the_switch_waits_for_charge_and_limit(rig, tmp_path, monkeypatch):
    monkeypatch.setenv("STEUERBOX_UPDATES", str(tmp_path))
    monkeypatch.setenv("STEUERBOX_RELEASE_KEYS", str(trust(tmp_path / "keys")))
    monkeypatch.setattr(runtime, "CYCLE_S", 0.05)
    monkeypatch.setattr(feature, "PACE", AT_ONCE)
    restarted, data, backend = asyncio.Event(), bundle(pieces=4), rig.backend
    monkeypatch.setattr(feature.Updates, "restart", lambda _: restarted.set())

    def serve(upto):
        asked = backend.messages(updates.WANTED_TOPIC)
        if asked:
            backend.send("control/ack", Ack(message_ids=[asked[-1]["message_id"]]))
            if asked[-1]["number"] <= upto:
                backend.send(updates.PIECE_TOPIC, piece_of(data, asked[-1]))
        return bool(asked) and asked[-1]["number"] > upto

    def steps():
        return [report["step"] for report in backend.messages(updates.REPORT_TOPIC)]

    async with rig.box() as box:
        backend.send("grid/state", b"red")
        backend.send(updates.OFFER_TOPIC, updates.UpdateOffer(issued_at=utc_now(), offer=offer_of(data)))
        await eventually(lambda: serve(upto=1))
        rig.gateway.gateway.set_link("cut")
        rig.gateway.gateway.set_link("up")
        await eventually(lambda: len(backend.messages("connection/hello")) > 1)
        before = len(backend.messages(updates.WANTED_TOPIC))
        await eventually(lambda: serve(upto=3) or "waiting" in steps())
        assert {each["number"] for each in backend.messages(updates.WANTED_TOPIC)[before:]} <= {2, 3}

        host = box.updates
        assert host.is_busy() and not restarted.is_set()
        monkeypatch.setattr(type(host.metrology), "open_chargers", ["garage"])
        backend.send("grid/state", b"green")
        await eventually(lambda: box.status().grid.state == "green")
        assert host.is_busy() and not restarted.is_set()
        monkeypatch.setattr(type(host.metrology), "open_chargers", [])
        await eventually(restarted.is_set)
        assert UpdateFolder(tmp_path).read().trial == NEW
