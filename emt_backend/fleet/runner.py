"""Puts the features together, and keeps the fleet connected to the broker."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, suppress

from clscore.backoff import Backoff
from clscore.discovery import modules_of
from clscore.messages.topics import UP_FILTERS
from clscore.mqtt import MqttConnection, MqttError, Publication
from emt_backend.config import BackendConfig
from emt_backend.fleet.core import Fleet, Timing
from emt_backend.fleet.inbound import LARGEST_BATCH, handle_publications
from emt_backend.fleet.presence import call_the_roll, doubt_links
from emt_backend.store.database import Database, DatabaseUnavailable

log = logging.getLogger(__name__)

Connect = Callable[[], AbstractAsyncContextManager[MqttConnection]]

_LONGEST_RECONNECT_S = 5.0


def create_fleet(config: BackendConfig, database: Database, timing: Timing) -> Fleet:
    fleet = Fleet(config, database, timing)
    for module in modules_of("emt_backend.fleet"):
        if hasattr(module, "register"):
            module.register(fleet)
    return fleet


async def run_fleet(fleet: Fleet, connect: Connect, subscribed: asyncio.Event) -> None:
    """Sets `subscribed` once no message from a box can be missed."""
    queue: asyncio.Queue[Publication] = asyncio.Queue(2 * LARGEST_BATCH)
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(handle_publications(fleet, queue))
        tasks.create_task(_stay_connected(fleet, connect, queue, subscribed))
        for job in fleet.jobs:
            tasks.create_task(job())


async def _stay_connected(
    fleet: Fleet, connect: Connect, queue: asyncio.Queue[Publication], subscribed: asyncio.Event
) -> None:
    backoff = Backoff(0.2, _LONGEST_RECONNECT_S)
    while True:
        began = time.monotonic()
        try:
            async with connect() as broker:
                await broker.subscribe(f"+/{topic_filter}" for topic_filter in UP_FILTERS)
                fleet.broker = broker
                await fleet.transact(call_the_roll)
                log.info("connected to the broker")
                subscribed.set()
                while True:
                    await queue.put(await broker.receive())
        except (MqttError, DatabaseUnavailable) as error:
            log.warning("%s; connecting to the broker again", error)
        if fleet.broker is not None:
            fleet.broker = None
            with suppress(DatabaseUnavailable):
                await fleet.transact(doubt_links)
        if time.monotonic() - began > _LONGEST_RECONNECT_S:
            backoff.reset()
        await asyncio.sleep(backoff.next_delay_s())
