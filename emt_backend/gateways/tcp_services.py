"""Runs the head end's named TCP services."""

import asyncio
import functools

from sqlalchemy import Connection, exists, select

from clscore.channel.errors import ChannelError
from clscore.gwa import GwaResult
from clscore.profiles.order import proxy_profile_name
from emt_backend.boxes.tables import boxes
from emt_backend.core.fleet import Fleet
from emt_backend.gateways.tables import administrator_of
from emt_backend.headend.gwa import GwaAdapter
from emt_backend.headend.services import Service


def register(fleet: Fleet) -> None:
    fleet.head_end_jobs += [functools.partial(_serve, fleet, name) for name in fleet.config.headend.services]


async def _serve(fleet: Fleet, name: str) -> None:
    settings = fleet.config.headend
    service = settings.services[name]
    adapters = {key: GwaAdapter(key, each) for key, each in settings.administrators.items()}

    async def wake(gateway_id: str) -> None:
        if not service.hks4:
            return
        administrator = await fleet.database.read(administrator_of, gateway_id)
        if administrator is None or administrator not in adapters:
            raise ChannelError("no administrator from headend.administrators is recorded for the gateway")
        profile = service.proxy_profile or proxy_profile_name(gateway_id, name)
        answer = await adapters[administrator].open_channel(gateway_id, profile)
        if answer.result != GwaResult.OK:
            raise ChannelError(f"administrator {administrator}: {answer.result} {answer.detail!r}")

    async def is_enrolled(gateway_id: str) -> bool:
        return await fleet.database.read(_has_a_box, gateway_id)

    async with Service(name, settings, is_enrolled, wake).serving():
        await asyncio.Event().wait()


def _has_a_box(connection: Connection, gateway_id: str) -> bool:
    return bool(connection.scalar(select(exists().where(boxes.c.gateway_id == gateway_id))))
