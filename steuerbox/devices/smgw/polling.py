"""Reads the gateway's consumer interface, no more often than its make allows."""

import asyncio
import importlib
import logging
import time

from clscore.errors import Failure
from clscore.times import utc_now
from steuerbox.config.sections import GatewayMeterSettings
from steuerbox.runtime.box import Box
from steuerbox.store.gateway_meter import GatewayMeterStore

log = logging.getLogger(__name__)

_PART = "gateway meter"


def attach(box: Box) -> GatewayMeterStore:
    """The store is there without the section too, so that a consent can always be revoked."""
    store = GatewayMeterStore(box.database, box.outbox)
    if (settings := box.config.gateway_meter) is not None:
        box.jobs.append(lambda: _keep_reading(box, settings, store))
    return store


async def _keep_reading(box: Box, settings: GatewayMeterSettings, store: GatewayMeterStore) -> None:
    # In a thread, since loading the HTTP library would hold up the first cycles.
    reader = await asyncio.to_thread(importlib.import_module, "steuerbox.devices.smgw.reader")
    channel = box.config.channel
    pinned = settings.cert or (channel.gateway_cert if channel else None)
    await asyncio.sleep(store.pause_s(settings.interval_s, utc_now()))
    while True:
        began_s = time.monotonic()
        try:
            store.note_visit(utc_now())
            store.add(await reader.read_meter(settings, pinned))
            box.problems.pop(_PART, None)
        except Exception as error:  # control goes on, whatever a gateway answers
            if str(error) != box.problems.get(_PART):
                log.warning("%s", error, exc_info=not isinstance(error, Failure))
            box.problems[_PART] = str(error)
        await asyncio.sleep(began_s + settings.interval_s - time.monotonic())
