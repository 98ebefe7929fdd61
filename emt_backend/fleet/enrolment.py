"""Enrolling a box under its gateway."""

import hashlib
import secrets
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, model_validator
from sqlalchemy import Connection, select

from clscore.messages.base import Name
from clscore.messages.commands import Watts
from emt_backend.config import BackendConfig
from emt_backend.store.boxes import boxes, set_groups
from emt_backend.store.database import open_database
from emt_backend.store.schema import upsert

NO_SECRET = ""
"""In place of the hash, for a box that is known by its gateway alone."""


class Enrolment(BaseModel):
    """Enrolling a known box again replaces its gateway, minimum and groups."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    gateway_id: Name
    """The name in the gateway's certificate, without .SMGW."""
    secret: Annotated[str, StringConstraints(pattern=r"^[!-~]{16,200}$")] | None = Field(
        default=None, repr=False
    )
    """16 to 200 random characters. Without it a new box gets one, and a known box keeps its own."""
    without_secret: bool = False
    """Trusts the gateway's certificate alone, as a Mosquitto bridge needs. Holds until a secret is given."""
    minimum_w: Watts | None = None
    """The site's §14a minimum."""
    groups: list[Name] = Field(default=[], max_length=100)

    @model_validator(mode="after")
    def _secret_or_none(self) -> Self:
        if self.secret and self.without_secret:
            raise ValueError("give either secret or without_secret")
        return self


class Enrolled(BaseModel):
    id: str
    gateway_id: str
    secret: str | None
    """Only its hash is kept, so this is the one time that it is shown. Null if it has not changed."""


def hash_secret(secret: bytes) -> str:
    # Secrets are random, so a slow hash would add nothing but a slow return of the fleet.
    return hashlib.sha256(secret).hexdigest()


def enrol(connection: Connection, box_id: str, enrolment: Enrolment) -> Enrolled:
    held = connection.scalar(select(boxes.c.secret_sha256).where(boxes.c.id == box_id))
    if enrolment.without_secret:
        held = NO_SECRET
    secret = enrolment.secret or (secrets.token_urlsafe(24) if held is None else None)
    gateway_id = enrolment.gateway_id.upper()
    row = {
        "id": box_id,
        "gateway_id": gateway_id,
        "secret_sha256": hash_secret(secret.encode()) if secret else held,
        "minimum_w": enrolment.minimum_w,
    }
    upsert(connection, boxes, [row])
    set_groups(connection, box_id, enrolment.groups)
    return Enrolled(id=box_id, gateway_id=gateway_id, secret=secret)


def enrol_offline(config: BackendConfig, box_id: str, enrolment: Enrolment) -> Enrolled:
    """Needs no running backend. One that runs notices by itself."""
    config.state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    with open_database(config.database_url()) as database, database.transaction() as connection:
        return enrol(connection, box_id, enrolment)
