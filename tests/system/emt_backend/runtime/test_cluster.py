"""Three NATS nodes, two head ends and two workers as processes on PostgreSQL, each killed in turn."""

import asyncio
import itertools

import pytest
from sqlalchemy import select

from clslab.fleet.backend import HEAD_ENDS, NODES, WORKERS, LabBackend
from clslab.fleet.boxes import running
from emt_backend.billing.tables import signed_records
from emt_backend.core.database import open_database
from tests.rigs.postgres import postgres_url
from tests.support import eventually

PATIENCE_S = 90


async def sign_records(boxes):
    for box in itertools.cycle(boxes):
        if len(box.outbox) < 5:
            box.sign_record()
        if box.records % 3 == 0:
            box.repeat_unconfirmed(float("inf"))  # so that duplicates are certain
        await asyncio.sleep(0.1)


async def seen_through(backend, command_id, boxes):
    await eventually(lambda: all(command_id in box.commands for box in boxes), PATIENCE_S)
    waiting = [(box, set(box.outbox)) for box in boxes]
    await eventually(lambda: not any(sent & box.outbox.keys() for box, sent in waiting), PATIENCE_S)
    answer = await backend.ask("GET", f"/commands/{command_id}")
    assert answer["receipts"] == {box.id: "applied" for box in boxes}


@pytest.mark.timeout(600)
async def test_no_command_or_record_is_lost_or_kept_twice_when_each_process_is_killed(tmp_path):
    backend = LabBackend(tmp_path, postgres_url(), cluster={"failover_s": 2})
    backend.around.repeat_after_s = 1
    boxes = backend.enrol(24)
    early, late = boxes[:12], boxes[12:]
    issued = {box.id: [] for box in boxes}

    async def command(state, audience):
        command_id = await backend.command(state, boxes=[box.id for box in audience])
        for box in audience:
            issued[box.id].append(command_id)
        return command_id

    async with backend.running(), running(boxes):
        for box in boxes:
            box.sign_record()  # pins its key, so that its receipts are kept too
        await eventually(lambda: not any(box.outbox for box in boxes), PATIENCE_S)
        load = asyncio.create_task(sign_records(boxes))
        for name, state in zip((*NODES, *HEAD_ENDS, *WORKERS), itertools.cycle(["red", "green"])):
            on_its_way = await command(state, early)
            backend.kill(name)
            into_the_gap = await command(state, late)
            await seen_through(backend, on_its_way, early)
            await seen_through(backend, into_the_gap, late)
            if name == NODES[-1]:
                assert all("has ended" in backend.log(each) for each in (*HEAD_ENDS, *WORKERS))
            if name != WORKERS[-1]:
                await backend.start(name)
        load.cancel()
        await eventually(lambda: not any(box.outbox for box in boxes), PATIENCE_S)

        async def all_online():
            return all([(await backend.ask("GET", f"/boxes/{box.id}"))["online"] for box in boxes])

        await eventually(all_online, PATIENCE_S)

    assert backend.around.happened["logins"] >= 2 * len(boxes)
    assert {box.id: list(box.commands) for box in boxes} == issued
    columns = (signed_records.c[name] for name in ("box_id", "series", "journal", "number", "problem"))
    with open_database(backend.config.database_url()) as database, database.transaction() as connection:
        stored = [tuple(row) for row in connection.execute(select(*columns))]
    entries = [(box.id, "logbook", "light", n + 1, None) for box in boxes for n in range(box.records)]
    receipts = [
        (box, "receipt", each, step, None) for box in issued for each in issued[box] for step in (0, 1)
    ]
    assert len(entries) > 2 * len(boxes)
    assert sorted(stored) == sorted(entries + receipts)
