"""The whole box on a card that fails. The test is the backend."""

import asyncio
import contextlib
import tempfile
from datetime import datetime, timedelta

import pytest

from clscore.messages.commands import BackendTime, GridStateCommand
from clscore.messages.sync import Ack, HelloRequest
from clscore.times import utc_now
from steuerbox.config.box import BoxConfig
from steuerbox.integrations.backend import conversation
from steuerbox.pages.app import create_app
from steuerbox.runtime.wiring import assemble
from steuerbox.store import upkeep as storage
from steuerbox.store.database import Database
from steuerbox_web.https import https_context
from steuerbox_web.settings import WebSettings
from tests.rigs.box import rig  # noqa: F401
from tests.rigs.card import full_card
from tests.support import eventually


@pytest.fixture(autouse=True)
def quick_tending(monkeypatch):
    monkeypatch.setattr(storage, "TEND_EVERY_S", 0.05)


async def command(rig, box, state):
    rig.backend.send("grid/state", GridStateCommand(id=state, issued_at=utc_now(), state=state))
    await eventually(lambda: box.status().grid.state == state)


def receipted(rig):
    return {each["command_id"] for each in rig.backend.messages("receipts/command")}


def reported_problem(rig):
    return "".join(each.get("storage_problem", "") for each in rig.backend.messages("site/status")[-1:])


def spoil(*paths):
    for path in paths:
        path.write_bytes(b"\xa5" * path.stat().st_size)


async def test_a_box_that_starts_on_a_full_card_keeps_its_limit_takes_the_next_and_says_so(rig, monkeypatch):
    async with rig.box() as box:
        await command(rig, box, "red")
    monkeypatch.setattr(tempfile, "tempdir", None)  # Python finds its folder by writing to it
    async with contextlib.AsyncExitStack() as held:
        with full_card():
            box = await held.enter_async_context(rig.box())
            assert box.status().grid.state == "red"
            await command(rig, box, "yellow")
            await eventually(lambda: "the card is full" in reported_problem(rig))
            assert list(box.status().problems) == ["storage"]
            assert "yellow" not in receipted(rig)
        await eventually(lambda: "yellow" in receipted(rig) and not reported_problem(rig))


async def test_the_very_first_start_needs_no_room(tmp_path):
    config = BoxConfig(version=1, id="box", state_dir=tmp_path)
    with full_card(), contextlib.closing(Database(tmp_path / "box.sqlite")) as database:
        box = assemble(config, database)
        create_app(box, config.web, tmp_path)
    assert "the card is full" in box.status().problems["storage"]


def test_https_needs_no_room(tmp_path):
    https_context(WebSettings(https=True), tmp_path)
    with full_card():
        context = https_context(WebSettings(https=True), tmp_path)
    assert context is not None


async def test_a_limit_that_the_database_did_not_take_outlasts_a_restart(rig):
    async with rig.box() as box:
        box.database.execute("PRAGMA query_only = ON")
        await command(rig, box, "red")
    assert not receipted(rig)
    async with rig.box() as box:
        assert box.status().grid.state == "red"
        await eventually(lambda: receipted(rig) == {"red"})


async def test_the_backends_answer_gives_a_safe_limit_its_end(rig):
    async with rig.box() as box:
        await command(rig, box, "red")
    with contextlib.closing(Database(rig.folder / "box.sqlite")) as database:
        database.execute("UPDATE shelves SET json = '?' WHERE shelf = 'commands'")
    for path in rig.folder.glob("box.limits-*"):
        path.unlink()
    hellos = len(rig.backend.messages("connection/hello"))
    async with rig.box() as box:
        await eventually(lambda: len(rig.backend.messages("connection/hello")) > hellos)
        assert (box.status().grid.limit_w, box.status().grid.until) == (0, None)
        rig.backend.send("control/time", BackendTime(at=utc_now()))
        await eventually(lambda: box.status().grid.until, timeout=10)
        assert box.status().grid.until - utc_now() <= timedelta(minutes=1)


async def test_the_limit_outlasts_the_loss_of_both_databases_while_running(rig, monkeypatch):
    restarted = asyncio.Event()
    monkeypatch.setattr(storage, "restart", restarted.set)
    monkeypatch.setattr(storage, "_LONGEST_PAUSE_S", 0)
    inspect, inspecting = Database.inspect, asyncio.Lock()

    async def inspect_in_turn(database):
        async with inspecting:
            return await inspect(database)

    monkeypatch.setattr(Database, "inspect", inspect_in_turn)
    async with rig.box() as box:
        await command(rig, box, "yellow")
        async with inspecting:  # a look between the two would mend the first from the second
            spoil(*rig.folder.glob("box.s*[el]"))
        await eventually(lambda: "the database is damaged" in reported_problem(rig) and restarted.is_set())
        await command(rig, box, "red")
    async with rig.box() as box:
        assert box.status().grid.state == "red"
        await eventually(lambda: "rescued" in reported_problem(rig) and "red" in receipted(rig))


async def test_what_the_backend_has_confirmed_is_not_repeated_while_it_cannot_be_removed(rig, monkeypatch):
    monkeypatch.setattr(conversation, "_REPEAT_AFTER_S", 0.05)

    def sent(topic):
        return [each["message_id"] for each in rig.backend.messages(topic)]

    async with rig.box() as box:
        await command(rig, box, "red")
        await eventually(lambda: sent("receipts/command") and sent("records/signed"))
        box.database.execute("PRAGMA query_only = ON")
        confirmed = sent("receipts/command")[0]
        rig.backend.send("control/ack", Ack(message_ids=[confirmed]))
        await command(rig, box, "yellow")
        await eventually(lambda: rig.backend.messages("site/status")[-1]["grid"]["state"] == "yellow")
        rig.backend.heard.clear()
        await eventually(lambda: len(sent("records/signed")) > 10)
        assert confirmed not in sent("receipts/command")
        box.database.execute("PRAGMA query_only = OFF")
        await eventually(lambda: confirmed not in {each.message_id for each in box.outbox.oldest(50)})


async def test_a_jump_of_the_clock_does_not_make_later_reports_look_old(rig, monkeypatch):
    async with rig.box() as box:
        rig.backend.send("control/time", BackendTime(at=utc_now()))
        await eventually(lambda: box.controller.state.commands.clock.is_confirmed)
        until = utc_now() + timedelta(hours=1)
        rig.backend.send(
            "grid/state", GridStateCommand(id="a", issued_at=utc_now(), state="red", until=until)
        )
        await eventually(lambda: receipted(rig))
        monkeypatch.setattr("steuerbox.runtime.wiring.utc_now", lambda: utc_now() + timedelta(days=1))
        await eventually(lambda: box.controller.state.commands.clock.skew)
        rig.backend.heard.clear()
        rig.backend.send("control/hello", HelloRequest())
        status, *_ = await eventually(lambda: rig.backend.messages("site/status"))
    assert datetime.fromisoformat(status["at"]) < utc_now() + timedelta(minutes=1)
    assert datetime.fromisoformat(status["grid"]["until"]) == until
