"""Enrolling a box under its gateway."""

import hashlib
import secrets
from collections.abc import Collection, Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, model_validator
from sqlalchemy import Connection, delete, select

from clscore.errors import InputError
from clscore.messages.base import Name
from clscore.messages.commands import Watts
from clscore.records.keys import KeyHex
from emt_backend.access.audit import audit, audit_each
from emt_backend.access.callers import COMMAND_LINE, Caller
from emt_backend.billing.records import pin_key
from emt_backend.boxes.history import forget_history
from emt_backend.boxes.tables import ALL, GroupKind, boxes, documents, memberships, set_groups
from emt_backend.boxes.views import group_kinds
from emt_backend.core.config import BackendConfig
from emt_backend.core.database import open_database
from emt_backend.core.schema import upsert
from steuerbox_web.i18n import _

NO_SECRET = ""
"""In place of the hash, for a box that is known by its gateway alone."""


class Enrolment(BaseModel):
    """Enrolling a known box again replaces all but its secret."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    gateway_id: Name
    """The name in the gateway's certificate, without .SMGW."""
    secret: Annotated[str, StringConstraints(pattern=r"^[!-~]{16,200}$")] | None = Field(
        default=None, repr=False
    )
    """16 to 200 random characters. Without it a new box gets one, and a known box keeps its own."""
    without_secret: bool = False
    """Trusts the gateway's certificate alone, as a Mosquitto bridge needs. Holds until a secret is given."""
    records_key: KeyHex | None = None
    """The public key of its signed records. Without it the first that the box shows is pinned."""
    minimum_w: Watts | None = None
    """The site's §14a minimum."""
    label: Annotated[str, StringConstraints(max_length=200, pattern=r"^[^\x00-\x1f\x7f]*$")] | None = None
    """For people, such as the site's address."""
    grid_area: Name | None = None
    feeder: Name | None = None
    groups: list[Name] = Field(default=[], max_length=100)
    """Tags. Grid area and feeder are groups too; one name has one kind in the whole fleet."""

    @model_validator(mode="after")
    def _secret_or_none(self) -> Self:
        if self.secret and self.without_secret:
            raise ValueError("give either secret or without_secret")
        return self

    @model_validator(mode="after")
    def _area_and_feeder_differ(self) -> Self:
        if ALL in (self.grid_area, self.feeder) or (self.feeder and self.feeder == self.grid_area):
            raise ValueError("grid_area and feeder must differ from each other and from all")
        return self

    def memberships(self) -> dict[str, GroupKind]:
        named = [(self.grid_area, GroupKind.GRID_AREA), (self.feeder, GroupKind.FEEDER)]
        tags = [(name, GroupKind.TAG) for name in self.groups]
        return {name: kind for name, kind in tags + named if name and name != ALL}


class Enrolled(BaseModel):
    id: str
    gateway_id: str
    secret: str | None
    """Only its hash is kept, so this is the one time that it is shown. Null if it has not changed."""


def hash_secret(secret: bytes) -> str:
    # Secrets are random, so a slow hash would add nothing but a slow return of the fleet.
    return hashlib.sha256(secret).hexdigest()


def field_rule(name: str) -> str:
    """What a person is told whose value for this field of an enrolment is refused; "" is the whole."""
    rules = {
        "": _("Grid area and feeder must differ from each other and from “all”."),
        "secret": _("Use one word of 16 to 200 ASCII characters."),
        "label": _("Use at most %(count)s characters.", count=200),
    }
    return rules.get(name) or _(
        "Use 1 to 64 letters without umlauts, digits, - or _, starting with a letter or digit."
    )


def read_enrolments(connection: Connection, box_ids: Collection[str]) -> dict[str, Enrolment]:
    """Of those that are enrolled, without their secrets."""
    query = select(boxes.c.id, boxes.c.gateway_id, boxes.c.minimum_w, boxes.c.label).where(
        boxes.c.id.in_(box_ids)
    )
    held: dict[str, dict[str, Any]] = {
        row.id: {"gateway_id": row.gateway_id, "minimum_w": row.minimum_w, "label": row.label, "groups": []}
        for row in connection.execute(query)
    }
    members = select(memberships).where(memberships.c.box_id.in_(held)).order_by("group_name")
    for box_id, name, kind in connection.execute(members):
        if kind == GroupKind.TAG:
            held[box_id]["groups"].append(name)
        else:
            held[box_id][GroupKind(kind).name.lower()] = name
    return {box_id: Enrolment.model_validate(fields) for box_id, fields in held.items()}


def is_same(new: Enrolment, held: Enrolment | None) -> bool:
    def content(each: Enrolment) -> tuple[object, ...]:
        return each.gateway_id.upper(), each.minimum_w, each.label, each.memberships()

    return held is not None and not (new.secret or new.without_secret) and content(new) == content(held)


def group_conflicts(connection: Connection, wanted: Mapping[str, Enrolment]) -> dict[str, str]:
    """By box id. A feeder named like a grid area would get its commands, and "North" would miss north's."""
    held = {
        name.lower(): (name, kind)
        for name, kind in group_kinds(connection, boxes.c.id.not_in(wanted)).items()
    }
    conflicts = {}
    for box_id, enrolment in wanted.items():
        for name, kind in enrolment.memberships().items():
            held_name, held_kind = held.setdefault(name.lower(), (name, kind))
            if held_kind != kind:
                cause = _(
                    "The name %(name)s belongs to a group of another kind (%(kind)s).",
                    name=name,
                    kind=held_kind,
                )
                conflicts[box_id] = cause
            elif held_name != name:
                conflicts[box_id] = _(
                    "Write %(name)s as %(other)s, like the other boxes of this group.",
                    name=name,
                    other=held_name,
                )
    return conflicts


def enrol(connection: Connection, caller: Caller, box_id: str, enrolment: Enrolment) -> Enrolled:
    if enrolment.memberships() and (conflicts := group_conflicts(connection, {box_id: enrolment})):
        raise InputError(conflicts[box_id])
    return enrol_all(connection, caller, {box_id: enrolment})[0]


def enrol_all(connection: Connection, caller: Caller, wanted: Mapping[str, Enrolment]) -> list[Enrolled]:
    """For enrolments without `group_conflicts`."""
    hashes = dict(
        connection.execute(select(boxes.c.id, boxes.c.secret_sha256).where(boxes.c.id.in_(wanted))).all()
    )
    rows, enrolled, changes = [], [], {}
    for box_id, enrolment in wanted.items():
        held = NO_SECRET if enrolment.without_secret else hashes.get(box_id)
        secret = enrolment.secret or (new_secret() if held is None else None)
        row = enrolment.model_dump(include={"minimum_w", "label"}) | {
            "gateway_id": enrolment.gateway_id.upper()
        }
        rows.append(row | {"id": box_id, "secret_sha256": hash_secret(secret.encode()) if secret else held})
        enrolled.append(Enrolled(id=box_id, gateway_id=row["gateway_id"], secret=secret))
        changes[box_id] = enrolment.model_dump(exclude={"secret"}, exclude_defaults=True) | {
            "new_secret": bool(secret)
        }
    upsert(connection, boxes, rows)
    set_groups(connection, {box_id: enrolment.memberships() for box_id, enrolment in wanted.items()})
    audit_each(connection, caller, "box.enrol", changes)
    for box_id, enrolment in wanted.items():
        if enrolment.records_key:
            pin_key(connection, caller, box_id, enrolment.records_key)
    return enrolled


def new_secret() -> str:
    # It starts with a letter, so that no spreadsheet takes it for a number or a formula.
    return f"s{secrets.token_urlsafe(24)}"


def remove_box(connection: Connection, caller: Caller, box_id: str) -> bool:
    """With all that the backend knows of its state and history. Its channel is closed at the next check."""
    if not connection.execute(delete(boxes).where(boxes.c.id == box_id)).rowcount:
        return False
    connection.execute(delete(documents).where(documents.c.audience == box_id))
    forget_history(connection, box_id)
    audit(connection, caller, "box.remove", box_id)
    return True


def enrol_offline(config: BackendConfig, box_id: str, enrolment: Enrolment) -> Enrolled:
    """Needs no running backend. One that runs notices by itself."""
    config.state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    with open_database(config.database_url()) as database, database.transaction() as connection:
        return enrol(connection, COMMAND_LINE, box_id, enrolment)
