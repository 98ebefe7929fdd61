"""Lets enrolled boxes in. The database decides, so an enrolment by any process counts at once."""

import asyncio
import hmac
from collections.abc import Collection
from dataclasses import dataclass

from sqlalchemy import ColumnElement, Connection, select, true

from emt_backend.boxes.enrolment import NO_SECRET, hash_secret
from emt_backend.boxes.tables import boxes
from emt_backend.broker.base import Broker
from emt_backend.broker.logins import is_box_id
from emt_backend.core.database import Database
from emt_backend.headend.login import BoxLogin, LoginRefused
from emt_backend.headend.server import HeadEnd

_BOXES_IN_ONE_GO = 1000


@dataclass(frozen=True)
class Credentials:
    gateway_id: str
    secret_sha256: str


def read_credentials(
    connection: Connection, box_ids: Collection[str] | None = None
) -> dict[str, Credentials]:
    """Of these boxes, or of all."""
    chosen: ColumnElement[bool] = true() if box_ids is None else boxes.c.id.in_(box_ids)
    rows = connection.execute(select(boxes.c.id, boxes.c.gateway_id, boxes.c.secret_sha256).where(chosen))
    return {row.id: Credentials(row.gateway_id, row.secret_sha256) for row in rows}


class Admission:
    def __init__(self, database: Database, broker: Broker, known_to_broker: set[str]) -> None:
        self._database = database
        self._broker = broker
        self._known_to_broker = known_to_broker
        self._telling_broker = asyncio.Lock()
        self._logins: dict[str, Credentials] = {}
        """What each box last logged in with, at this process's head end."""

    async def authenticate(self, claim: BoxLogin) -> str | LoginRefused:
        box_id = claim.username or claim.client_id
        enrolled = await self._database.read(read_credentials, [box_id]) if is_box_id(box_id) else {}
        if (credentials := enrolled.get(box_id)) is None:
            return LoginRefused(f"no box is enrolled as {box_id!r:.80}")
        if credentials.gateway_id != claim.gateway_id.upper():
            return LoginRefused(f"box {box_id} is enrolled under the gateway {credentials.gateway_id}")
        held = credentials.secret_sha256
        if held != NO_SECRET and not hmac.compare_digest(hash_secret(claim.password or b""), held):
            return LoginRefused(f"the secret of box {box_id} is wrong")
        if box_id not in self._known_to_broker:
            await self._tell_broker(box_id)
        self._logins[box_id] = credentials
        return box_id

    async def _tell_broker(self, box_id: str) -> None:
        async with self._telling_broker:
            # One reload serves all the new boxes that waited for it.
            if box_id not in self._known_to_broker:
                box_ids = set(await self._database.read(read_credentials))
                await self._broker.admit(box_ids)
                self._known_to_broker = box_ids

    async def close_outdated(self, head_end: HeadEnd) -> None:
        """Ends the channels of boxes whose secret or gateway has changed since they logged in."""
        connected = head_end.box_ids
        # Only these, so that a head end's work does not grow with the boxes at the others.
        logins = [login for login in self._logins.items() if login[0] in connected]
        for first in range(0, len(logins), _BOXES_IN_ONE_GO):
            part = dict(logins[first : first + _BOXES_IN_ONE_GO])
            enrolled = await self._database.read(read_credentials, list(part))
            for box_id, credentials in part.items():
                if enrolled.get(box_id) != credentials and self._logins[box_id] is credentials:
                    head_end.drop(box_id, "its enrolment has changed")
                    del self._logins[box_id]
