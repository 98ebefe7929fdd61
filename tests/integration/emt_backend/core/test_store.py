"""The database and the fleet's general mechanisms, without a broker."""

import asyncio
import importlib
from datetime import UTC, datetime, timedelta

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import event, insert, make_url, text

from clscore.errors import Failure
from clscore.messages.base import Confirmed, Document
from clscore.mqtt import Publication
from emt_backend.access.callers import SYSTEM
from emt_backend.boxes.documents import issue_documents
from emt_backend.boxes.inbound import handle_publications
from emt_backend.boxes.links import links, online_boxes
from emt_backend.boxes.presence import call_the_roll
from emt_backend.boxes.tables import EVERY_BOX, boxes
from emt_backend.commands.issuing import store_and_send
from emt_backend.commands.orders.grid_state import GridStateOrder
from emt_backend.core.config import load_backend_config
from emt_backend.core.database import open_database
from emt_backend.core.fleet import Timing, Work
from emt_backend.core.schema import metadata
from emt_backend.core.workers import next_issue_time
from emt_backend.runtime.wiring import create_fleet
from tests.rigs.backend import Backend
from tests.rigs.postgres import database_in
from tests.support import eventually

pytestmark = pytest.mark.both_databases

NOON = datetime(2026, 3, 1, 12, tzinfo=UTC)


@pytest.fixture
def url(tmp_path):
    return make_url(database_in(tmp_path))


@pytest.fixture
def database(url):
    with open_database(url) as database:
        yield database


def add_online_boxes(connection, names):
    connection.execute(
        insert(boxes).values(gateway_id="G", secret_sha256=""), [{"id": name} for name in names]
    )
    online = insert(links).values(online_until=NOON + timedelta(days=9999))
    connection.execute(online, [{"box_id": name} for name in names])


class Published(list):
    def publish(self, topic, payload):
        self.append((topic, payload))


def test_tables_and_migrations_agree(database):
    importlib.import_module("emt_backend.runtime.app")  # and with it every table
    importlib.import_module("emt_backend.runtime.wiring")
    with database.transaction() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_database_from_a_newer_release_is_refused(url, database):
    with database.transaction() as connection:
        connection.execute(text("INSERT INTO alembic_version VALUES ('future_1')"))
    with pytest.raises(Failure, match=r"release newer than .*future_1"), open_database(url):
        pass


def test_issue_times_increase_whatever_the_clock_does(database):
    with database.transaction() as connection:
        issued = [next_issue_time(connection, NOON + timedelta(hours=hours)) for hours in (0, 0, -5, 1)]
    assert [moment - NOON for moment in issued] == [timedelta(microseconds=us) for us in (0, 1, 2, 3600e6)]


def test_group_command_takes_as_many_statements_for_a_large_fleet(database):
    def statements_after_adding(names):
        with database.transaction() as connection:
            add_online_boxes(connection, names)
            order = GridStateOrder(kind="grid-state", state="red", group="all")
            store_and_send(Work(connection, NOON, Timing()), order, SYSTEM)
            statements, work = [], Work(connection, NOON, Timing())
            event.listen(connection, "before_cursor_execute", lambda *call: statements.append(call[2]))
            store_and_send(work, order, SYSTEM)
        return len(statements), len(work.outgoing)

    few, _ = statements_after_adding(["a", "b"])
    assert statements_after_adding([f"box-{number}" for number in range(1998)]) == (few, 2000)


def test_document_for_one_box_wins_over_that_for_all(database):
    class Note(Document):
        text: str

    def receivers(wanted):
        with database.transaction() as connection:
            work = Work(connection, NOON, Timing())
            issue_documents(
                work, "control/note", {key: Note(issued_at=NOON, text=text) for key, text in wanted.items()}
            )
        return {topic.partition("/")[0]: Note.decode(payload).text for topic, payload in work.outgoing}

    with database.transaction() as connection:
        add_online_boxes(connection, ["a", "b"])
    assert receivers({EVERY_BOX: "one", "a": "own"}) == {"a": "own", "b": "one"}
    assert receivers({EVERY_BOX: "one", "a": "own"}) == {}
    assert receivers({EVERY_BOX: "two"}) == {"b": "two"}


@pytest.fixture
def fleet(tmp_path, pki, database):
    fleet = create_fleet(load_backend_config(Backend(tmp_path, pki).config_file), database, Timing())
    fleet.broker = Published()
    with database.transaction() as connection:
        add_online_boxes(connection, ["a", "b"])
    return fleet


async def test_message_whose_handler_fails_is_not_acknowledged_and_spares_its_batch(fleet):
    def handle(work, arrivals):
        if any(arrival.box_id == "a" for arrival in arrivals):
            raise RuntimeError("a fault in a feature")

    fleet.on("records/note", Confirmed.decode, handle)
    queue = asyncio.Queue()
    for box_id in "a", "stranger", "b":
        queue.put_nowait(Publication(f"{box_id}/records/note", Confirmed(message_id=box_id).encode()))
    handling = asyncio.create_task(handle_publications(fleet, queue))
    assert await eventually(lambda: fleet.broker) == [("b/control/ack", b'{"v":1,"message_ids":["b"]}')]
    handling.cancel()


async def test_every_box_is_asked_for_a_hello_after_connecting_to_the_broker(fleet):
    await fleet.transact(call_the_roll)
    assert await fleet.database.read(online_boxes, datetime.now(UTC) + fleet.timing.answer) == []
    assert sorted(fleet.broker) == [("a/control/hello", b'{"v":1}'), ("b/control/hello", b'{"v":1}')]
