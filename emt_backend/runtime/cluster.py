"""How the workers of a cluster divide the boxes, and make up for what a failure has swallowed.

Nothing here has to be exact. While shares move, a message may reach two workers, which handlers take
without harm, or none: then the box repeats it, or the roll call brings it.
"""

import asyncio
import contextlib
import logging
from collections.abc import Collection
from datetime import timedelta

from sqlalchemy import select

from clscore.messages.base import new_id
from clscore.mqtt import MqttConnection
from emt_backend.boxes.links import claim_overdue_hellos, doubt_some, hold_boxes, links
from emt_backend.boxes.presence import request_hello
from emt_backend.boxes.tables import boxes
from emt_backend.broker.base import Broker
from emt_backend.broker.nats_config import SHARES, filter_for, share_of, shares_for
from emt_backend.broker.settings import ClusterSettings
from emt_backend.core.database import DatabaseUnavailable
from emt_backend.core.fleet import Fleet, Work, repeat
from emt_backend.core.schema import upsert
from emt_backend.core.workers import report_alive, resign
from emt_backend.headend.server import HeadEnd

log = logging.getLogger(__name__)

_REPORTS_IN_FAILOVER_TIME = 5
_BOXES_IN_ONE_GO = 1000
_TIMES_ASKED = 3


def register(fleet: Fleet) -> None:
    if fleet.config.cluster is not None:
        fleet.every(fleet.timing.tick, lambda: fleet.transact(_ask_again))


async def listen_to_share(
    fleet: Fleet, cluster: ClusterSettings, broker: Broker, connection: MqttConnection
) -> None:
    """Each link gets a new name, since what went out on the last one may be lost, to any worker's boxes."""
    while True:
        if broker.link is None:
            await asyncio.sleep(fleet.timing.tick.total_seconds() / 10)
            continue
        worker_id = new_id()
        try:
            await _serve_share(fleet, cluster, broker, connection, worker_id)
        finally:
            with contextlib.suppress(DatabaseUnavailable):
                await fleet.database.write(resign, worker_id)


async def _serve_share(
    fleet: Fleet, cluster: ClusterSettings, broker: Broker, connection: MqttConnection, worker_id: str
) -> None:
    """Until the link ends."""
    link, patience = broker.link, timedelta(seconds=cluster.failover_s)
    known: set[str] = set()
    roll_call: asyncio.Task[None] | None = None
    async with asyncio.TaskGroup() as tasks:
        while broker.link == link:
            was_alive, workers = await fleet.database.write(report_alive, worker_id, patience)
            if workers != known or not was_alive:
                known, shares = workers, shares_for(worker_id, workers)
                await connection.subscribe(map(filter_for, shares))
                connection.unsubscribe(map(filter_for, set(range(SHARES)) - shares))
                log.info("serving %d of %d shares, as one of %d workers", len(shares), SHARES, len(workers))
                if roll_call is not None:
                    roll_call.cancel()
                roll_call = tasks.create_task(_call_the_roll(fleet, shares))
            await asyncio.sleep(min(fleet.timing.tick, patience / _REPORTS_IN_FAILOVER_TIME).total_seconds())


async def _call_the_roll(fleet: Fleet, shares: Collection[int]) -> None:
    box_ids = await fleet.database.read(
        lambda connection: [
            each for each in connection.scalars(select(boxes.c.id)) if share_of(each) in shares
        ]
    )
    for part in _in_parts(box_ids):
        await fleet.transact(_ask, part)


def _ask(work: Work, box_ids: Collection[str]) -> None:
    enrolled = hold_boxes(work.connection, box_ids)
    doubt_some(work.connection, enrolled, work.now, work.now + work.timing.answer)
    request_hello(work, enrolled)


def _ask_again(work: Work) -> None:
    answer = work.timing.answer
    gone_since = work.now - (_TIMES_ASKED - 1) * answer
    request_hello(work, claim_overdue_hellos(work.connection, work.now, work.now - answer, gone_since))


async def watch_link(fleet: Fleet, broker: Broker, head_end: HeadEnd) -> None:
    """Channels outlast a head end's link to the cluster. With each new link, their boxes owe a Hello."""
    settled: int | None = None

    async def look() -> None:
        nonlocal settled
        if (link := broker.link) not in (None, settled):
            for part in _in_parts(sorted(head_end.box_ids)):
                await fleet.transact(_note_unheard, part)
            settled = link

    await repeat(fleet.timing.tick, look)


def _note_unheard(work: Work, box_ids: Collection[str]) -> None:
    unheard = {"greeted_at": None, "asked_at": None, "online_until": work.now + work.timing.silence}
    upsert(
        work.connection, links, [{"box_id": key, **unheard} for key in hold_boxes(work.connection, box_ids)]
    )


def _in_parts(box_ids: list[str]) -> list[list[str]]:
    return [box_ids[first : first + _BOXES_IN_ONE_GO] for first in range(0, len(box_ids), _BOXES_IN_ONE_GO)]
