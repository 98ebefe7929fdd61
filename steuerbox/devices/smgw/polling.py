"""Reads the gateway's consumer interface, no more often than its make allows."""

import asyncio
import importlib
import time

from clscore.times import utc_now
from steuerbox.config.box import BoxConfig
from steuerbox.model.problems import Problems
from steuerbox.store.gateway_meter import GatewayMeterStore

_PART = "gateway meter"


async def keep_reading(config: BoxConfig, store: GatewayMeterStore, problems: Problems) -> None:
    settings, channel = config.gateway_meter, config.channel
    assert settings is not None
    # In a thread, since loading the HTTP library would hold up the first cycles.
    reader = await asyncio.to_thread(importlib.import_module, "steuerbox.devices.smgw.reader")
    pinned = settings.cert or (channel.gateway_cert if channel else None)
    await asyncio.sleep(store.pause_s(settings.interval_s, utc_now()))
    while True:
        began_s = time.monotonic()
        with problems.guarded(_PART):
            store.note_visit(utc_now())
            store.add(await reader.read_meter(settings, pinned))
        await asyncio.sleep(began_s + settings.interval_s - time.monotonic())
