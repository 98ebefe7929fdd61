from datetime import timedelta

import pytest

from clscore.errors import Failure
from clscore.messages.commands import GridStateCommand
from clscore.messages.flexibility import Flexibility, MarketSchedule
from clscore.messages.prices import Prices
from clscore.messages.sync import Ack, HelloRequest
from clscore.times import QUARTER_HOUR, quarter_start, utc_now
from steuerbox.model.charge_requests import ChargeRequest
from steuerbox.store.database import Database
from tests.rigs.box import rig  # noqa: F401
from tests.support import eventually, free_port


def command(name, state):
    return GridStateCommand(id=name, issued_at=utc_now(), state=state)


def prices(eur_per_mwh, age=timedelta(0)):
    now = utc_now()
    return Prices(
        issued_at=now - age, start=quarter_start(now), eur_per_mwh=[eur_per_mwh] * 4, known=[True] * 4
    )


async def settled(rig):
    """Returns once the box has handled all that was sent before."""
    hellos = len(rig.backend.messages("connection/hello"))
    rig.backend.send("control/hello", HelloRequest())
    await eventually(lambda: len(rig.backend.messages("connection/hello")) > hellos)


BAD = [
    ("grid/state", b"purple"),
    ("grid/state", b""),
    ("grid/state", b"\xff\xfe"),
    ("grid/state", b"[" * 100_000),
    ("grid/state", b'{"id":"x","issued_at":"2100-01-01T00:00Z","state":"green"}'),
    ("grid/state", b'{"v":2,"id":"x","issued_at":"2100-01-01T00:00Z","state":"green"}'),
    ("grid/state", b'{"v":1,"id":"x","issued_at":"2100-01-01T00:00","state":"green"}'),
    ("grid/state", b'{"v":1,"id":"x","issued_at":"2100-01-01T00:00Z","state":"yellow","limit_w":NaN}'),
    ("grid/state", b'{"v":1,"id":"x","issued_at":"2100-01-01T00:00Z","state":"green"}' + b" " * 300_000),
    ("forecasts/prices", prices(999, age=timedelta(days=1)).encode()),
    ("control/unheard-of", b"{}"),
]


async def test_bad_messages_are_logged_and_the_last_good_state_stays(rig, caplog):
    async with rig.box() as box:
        await eventually(lambda: rig.backend.messages("connection/hello"))
        rig.backend.send("grid/state", command("stop", "red"))
        rig.backend.send("forecasts/prices", prices(0))
        for topic, payload in BAD:
            rig.backend.send(topic, payload)
        await settled(rig)
        view = await eventually(lambda: box.status().prices and box.status())
        assert (view.grid.state, view.prices[0].known) == ("red", True)
        assert view.prices[0].eur_per_kwh < 0.9
        assert caplog.text.count("dropped a message") == len(BAD)


async def test_a_bare_word_holds_until_the_next_command(rig):
    async with rig.box() as box:
        rig.backend.send("grid/state", b"red\n")
        await eventually(lambda: box.status().grid.state == "red")
        rig.backend.send("grid/state", command("go", "green"))
        await eventually(lambda: box.status().grid.state == "green")


async def test_a_retained_bare_word_does_not_undo_a_command_after_a_reconnect(rig):
    async with rig.box() as box:
        rig.backend.send("grid/state", b"green", retain=True)
        rig.backend.send("grid/state", command("stop", "red"))
        await eventually(lambda: box.status().grid.state == "red")
    async with rig.box() as box:
        await settled(rig)
        assert box.status().grid.state == "red"


async def test_a_receipt_outlives_restarts_until_the_backend_confirms_it(rig):
    async with rig.box():
        rig.backend.send("grid/state", command("stop", "red"))
        [first] = await eventually(lambda: rig.backend.messages("receipts/command"))
    async with rig.box() as box:
        assert await eventually(lambda: rig.backend.messages("receipts/command")[1:]) == [first]
        assert rig.backend.messages("connection/hello")[-1]["commands"] == ["stop"]
        rig.backend.send("control/ack", Ack(message_ids=[first["message_id"]]))
        await eventually(lambda: "receipts/command" not in {each.topic for each in box.outbox.oldest(9)})


async def test_the_box_obeys_when_nothing_can_be_stored_and_catches_up(rig):
    async with rig.box() as box:
        box.database.execute("PRAGMA query_only = ON")
        rig.backend.send("grid/state", command("stop", "red"))
        await eventually(lambda: box.status().grid.state == "red")
        assert box.problems
        assert not rig.backend.messages("receipts/command")
        box.database.execute("PRAGMA query_only = OFF")
        await eventually(lambda: rig.backend.messages("receipts/command"))


async def test_the_box_reports_its_plan_with_the_market_schedule_that_it_holds(rig):
    chargers = {"garage": {"driver": "keba-udp", "address": f"127.0.0.1:{free_port()}"}}
    async with rig.box(chargers=chargers, keba={"listen": f"127.0.0.1:{free_port()}"}) as box:
        schedule = MarketSchedule(
            issued_at=utc_now(), start=quarter_start(utc_now()), target_w=[None, None, 6900]
        )
        rig.backend.send("forecasts/prices", prices(100))
        rig.backend.send("control/market-schedule", schedule)
        await settled(rig)
        await box.charging.start(
            "garage", ChargeRequest(mode="cost", target_range_km=50, departure=utc_now() + timedelta(hours=3))
        )
        [*_, sent] = await eventually(lambda: rig.backend.messages("site/flexibility"))
        report = Flexibility(**sent)
        assert report.schedule_issued_at == schedule.issued_at
        assert report.planned_w[2 + (schedule.start - report.start) // QUARTER_HOUR] == 6900


def test_a_database_from_a_newer_release_or_in_use_is_refused(tmp_path):
    database = Database(tmp_path / "box.sqlite")
    database.migrate("notes", ["CREATE TABLE notes (a)", "ALTER TABLE notes ADD b"])
    with pytest.raises(Failure, match="newer release"):
        database.migrate("notes", ["CREATE TABLE notes (a)"])
    with pytest.raises(Failure, match="another steuerbox"):
        Database(tmp_path / "box.sqlite")
    database.close()
