"""What a process consists of, and whether each part can do its work."""

import asyncio
from dataclasses import dataclass

from sqlalchemy import select

from clscore.address import Address
from emt_backend.broker.base import Broker
from emt_backend.core.database import Database, DatabaseUnavailable
from emt_backend.core.fleet import Fleet
from emt_backend.headend.server import HeadEnd

PATIENCE_S = 3.0


@dataclass(frozen=True)
class Parts:
    fleet: Fleet | None = None
    broker: Broker | None = None
    head_end: HeadEnd | None = None
    node: Address | None = None
    """Where this process's NATS node takes head ends and workers."""

    @property
    def role(self) -> str:
        if self.fleet is None:
            return "broker"
        if self.fleet.config.cluster is None:
            return "all"
        return "worker" if self.head_end is None else "headend"

    @property
    def worker(self) -> Fleet | None:
        """The fleet, if this process handles its messages."""
        return None if self.role == "headend" else self.fleet


async def check_readiness(parts: Parts) -> dict[str, bool]:
    checks = {}
    if parts.fleet is not None:
        checks["database"] = await _answers(parts.fleet.database)
    if parts.worker is not None:
        checks["broker"] = parts.worker.broker is not None
    elif address := parts.broker.address if parts.broker else parts.node:
        checks["broker"] = await _listens(address)
    if parts.broker is not None and parts.role != "all":
        checks["cluster"] = parts.broker.link is not None
    return checks


async def _answers(database: Database) -> bool:
    try:
        async with asyncio.timeout(PATIENCE_S):
            await database.read(lambda connection: connection.scalar(select(1)))
    except (DatabaseUnavailable, TimeoutError):
        return False
    return True


async def _listens(address: Address) -> bool:
    try:
        async with asyncio.timeout(PATIENCE_S):
            _, writer = await asyncio.open_connection(address.host, address.port)
    except OSError:
        return False
    writer.close()
    return True
