"""Runs the jobs and handlers of a worker, and keeps it connected to the broker."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine
from contextlib import AbstractAsyncContextManager, suppress
from typing import Any

from clscore.backoff import Backoff
from clscore.messages.topics import UP_FILTERS
from clscore.mqtt import MqttConnection, MqttError, Publication
from emt_backend.boxes.inbound import LARGEST_BATCH, handle_publications
from emt_backend.boxes.presence import call_the_roll, doubt_links
from emt_backend.core.database import DatabaseUnavailable
from emt_backend.core.fleet import Fleet

log = logging.getLogger(__name__)

Connect = Callable[[], AbstractAsyncContextManager[MqttConnection]]
Listen = Callable[[MqttConnection], Coroutine[Any, Any, None]]
"""Subscribes on a new connection, and may go on for as long as that lasts."""

_LONGEST_RECONNECT_S = 5.0


async def run_fleet(fleet: Fleet, connect: Connect, listen: Listen) -> None:
    queue: asyncio.Queue[Publication] = asyncio.Queue(2 * LARGEST_BATCH)
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(handle_publications(fleet, queue))
        tasks.create_task(_stay_connected(fleet, connect, listen, queue))
        for job in fleet.jobs:
            tasks.create_task(job())


async def listen_to_all(fleet: Fleet, subscribed: asyncio.Event, connection: MqttConnection) -> None:
    """For the only worker. Sets `subscribed` once no message from a box can be missed."""
    await connection.subscribe(f"+/{topic_filter}" for topic_filter in UP_FILTERS)
    await fleet.transact(call_the_roll)
    log.info("connected to the broker")
    subscribed.set()


def _first(error: BaseException) -> BaseException:
    return _first(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error


async def _stay_connected(
    fleet: Fleet, connect: Connect, listen: Listen, queue: asyncio.Queue[Publication]
) -> None:
    backoff = Backoff(0.2, _LONGEST_RECONNECT_S)
    while True:
        began = time.monotonic()
        try:
            async with connect() as connection, asyncio.TaskGroup() as tasks:
                fleet.broker = connection
                tasks.create_task(listen(connection))
                while True:
                    await queue.put(await connection.receive())
        except* (MqttError, DatabaseUnavailable) as errors:
            log.warning("%s; connecting to the broker again", _first(errors))
        was_connected, fleet.broker = fleet.broker is not None, None
        if was_connected and fleet.config.cluster is None:
            with suppress(DatabaseUnavailable):
                await fleet.transact(doubt_links)
        if time.monotonic() - began > _LONGEST_RECONNECT_S:
            backoff.reset()
        await asyncio.sleep(backoff.next_delay_s())
