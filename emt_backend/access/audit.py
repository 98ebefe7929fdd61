"""Who changed what. Entries are only ever added."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from pydantic import BaseModel
from pydantic_core import to_jsonable_python
from sqlalchemy import Connection, insert, or_, select

from clscore.times import utc_now
from emt_backend.access.callers import Caller
from emt_backend.access.tables import audit_log


class AuditEntry(BaseModel):
    id: int
    at: datetime
    actor: str
    role: str | None
    action: str
    subject: str
    details: dict[str, Any]


def audit(
    connection: Connection, caller: Caller | str, action: str, subject: str = "", /, **details: object
) -> None:
    """Call it in the transaction of the change. `action` reads like `box.remove`; give no secrets.

    A plain name as `caller` is somebody who is not logged in.
    """
    audit_each(connection, caller, action, {subject: details})


def audit_each(
    connection: Connection, caller: Caller | str, action: str, details: Mapping[str, Mapping[str, object]]
) -> None:
    """An entry for each subject."""
    actor, role = (caller, None) if isinstance(caller, str) else (caller.name, caller.role)
    adding = insert(audit_log).values(at=utc_now(), actor=actor, role=role, action=action)
    if rows := [{"subject": key, "details": to_jsonable_python(each)} for key, each in details.items()]:
        connection.execute(adding, rows)


def read_audit(
    connection: Connection, search: str, limit: int, before: int | None = None
) -> list[AuditEntry]:
    """Newest first. `search` is part of an actor, action or subject, and `before` an entry's id."""
    query = select(audit_log).order_by(audit_log.c.id.desc()).limit(limit)
    if search:
        columns = (audit_log.c.actor, audit_log.c.action, audit_log.c.subject)
        query = query.where(or_(*(column.icontains(search, autoescape=True) for column in columns)))
    if before is not None:
        query = query.where(audit_log.c.id < before)
    return [AuditEntry.model_validate(row) for row in connection.execute(query).mappings()]
