"""Raising and clearing alerts. At most one of a kind is open for a box, so repeating a call is harmless."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

from pydantic import BaseModel, Field, computed_field
from sqlalchemy import ColumnElement, Connection, bindparam, delete, func, select, update

from clscore.messages.base import new_id
from clscore.times import utc_now
from emt_backend.access.callers import Caller
from emt_backend.alerts.tables import alerts
from emt_backend.core.fleet import Work
from emt_backend.core.schema import insert_into

Severity = Literal["critical", "warning"]
Details = Mapping[str, str]

IS_OPEN = alerts.c.open_key.is_not(None)


@dataclass(frozen=True)
class AlertKind:
    name: str
    """Such as `offline`. Webhooks and the API show it, so it stays."""
    template: str
    """One sentence, marked with `N_`. The details fill its %(placeholders)s."""
    severity: Severity = "warning"
    patience: timedelta = timedelta()
    """An alert that is cleared within this time was never raised."""


class Alert(BaseModel):
    id: str
    kind: str
    box_id: str | None
    severity: Severity
    template: str = Field(exclude=True)
    details: dict[str, str]
    raised_at: datetime
    cleared_at: datetime | None

    @computed_field  # type: ignore[prop-decorator]
    @property
    def text(self) -> str:
        return self.template % self.details


def raise_alert(work: Work, kind: AlertKind, box_id: str | None = None, /, **details: str) -> None:
    """Without a box it concerns the backend as a whole. An open alert takes the new details."""
    _raise(work, kind, {box_id: details})


def clear_alert(work: Work, kind: AlertKind, box_id: str | None = None) -> None:
    _clear(work, kind, [box_id])


def set_alerts(work: Work, kind: AlertKind, affected: Mapping[str, Details]) -> None:
    """Raises it for these boxes and clears it for all others, in a few statements for any fleet."""
    rows = work.connection.execute(
        select(alerts.c.box_id, alerts.c.details).where(IS_OPEN, alerts.c.kind == kind.name)
    )
    held = {row.box_id: row.details for row in rows}
    _clear(work, kind, held.keys() - affected.keys())
    _raise(
        work, kind, {box_id: details for box_id, details in affected.items() if held.get(box_id) != details}
    )


def open_key(kind: AlertKind, box_id: str | None) -> str:
    return f"{kind.name}/{box_id or ''}"


def _raise(work: Work, kind: AlertKind, affected: Mapping[str | None, Details]) -> None:
    rows = []
    for box_id in sorted(affected, key=str):
        details = dict(affected[box_id])
        kind.template % details  # a missing detail fails here, and not on everybody's page
        rows.append(
            {"id": new_id(), "box_id": box_id, "open_key": open_key(kind, box_id), "details": details}
        )
    opening = insert_into(work.connection, alerts).values(
        kind=kind.name,
        severity=kind.severity,
        template=kind.template,
        raised_at=work.now + kind.patience,
        is_unsent=True,
    )
    newer = {name: opening.excluded[name] for name in ("severity", "template", "details")}
    if rows:
        work.connection.execute(opening.on_conflict_do_update(index_elements=["open_key"], set_=newer), rows)


def _clear(work: Work, kind: AlertKind, box_ids: Collection[str | None]) -> None:
    if keys := [{"key": open_key(kind, box_id)} for box_id in sorted(box_ids, key=str)]:
        chosen = alerts.c.open_key == bindparam("key")
        work.connection.execute(delete(alerts).where(chosen, alerts.c.raised_at > work.now), keys)
        closing = update(alerts).where(chosen).values(open_key=None, cleared_at=work.now, is_unsent=True)
        work.connection.execute(closing, keys)


def seen_by(caller: Caller) -> ColumnElement[bool]:
    return alerts.c.box_id.is_(None) | caller.sees(alerts.c.box_id)


def list_alerts(
    connection: Connection, chosen: ColumnElement[bool], limit: int, offset: int = 0
) -> list[Alert]:
    """Open ones first, critical before warning, the backend's before a box's, then the newest."""
    query = select(alerts).where(chosen, alerts.c.raised_at <= utc_now())
    order = (
        alerts.c.cleared_at.desc().nulls_first(),
        alerts.c.severity,
        alerts.c.box_id.is_not(None),
        alerts.c.raised_at.desc(),
        alerts.c.box_id,
    )
    rows = connection.execute(query.order_by(*order).limit(limit).offset(offset))
    return [Alert.model_validate(row) for row in rows.mappings()]


def count_alerts(connection: Connection, chosen: ColumnElement[bool]) -> dict[str, int]:
    """By kind."""
    query = select(alerts.c.kind, func.count()).where(chosen, alerts.c.raised_at <= utc_now())
    return dict(connection.execute(query.group_by("kind").order_by("kind")).all())
