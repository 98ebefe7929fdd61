"""Shares each feeder's limit among its sites, as grid commands that follow their need."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial

from pydantic import BaseModel, ConfigDict
from sqlalchemy import ColumnElement, Connection, delete, exists, select, true

from clscore.messages.commands import ONE_DEVICE_MINIMUM_W, Outcome, Watts
from clscore.times import Instant
from emt_backend.access.audit import audit
from emt_backend.access.callers import SYSTEM, Caller
from emt_backend.boxes.live import FLEET, MINIMUM_W, Live
from emt_backend.boxes.tables import GroupKind, boxes, charger_states, memberships
from emt_backend.commands.issuing import store_and_send
from emt_backend.commands.orders.functions import FeederShareOrder
from emt_backend.commands.orders.revoke import RevokeOrder
from emt_backend.commands.tables import commands, deliveries
from emt_backend.core.errors import RuleViolation
from emt_backend.core.fleet import Fleet, Work
from emt_backend.core.schema import upsert
from emt_backend.core.workers import next_issue_time, take_turn
from emt_backend.dispatch.pooling.feeder import FeederSite, next_shares
from emt_backend.dispatch.tables import feeder_limits, feeder_shares
from steuerbox_web.i18n import N_

_ITS_DELIVERY = (deliveries.c.command_id == feeder_shares.c.command_id) & (
    deliveries.c.box_id == feeder_shares.c.box_id
)


class FeederLimit(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    limit_w: Watts
    """For the controllable devices of all its sites together."""
    until: Instant | None = None
    """Without it, until the limit is lifted."""


class SiteShare(BaseModel):
    box_id: str
    minimum_w: float
    share_w: float | None
    drawn_w: float | None
    confirmed: bool


class FeederView(FeederLimit):
    feeder: str
    sender: str
    sites: list[SiteShare]


@dataclass(frozen=True)
class _Member:
    site: FeederSite
    is_confirmed: bool


def register(fleet: Fleet) -> None:
    fleet.every(fleet.timing.answer, partial(share_all, fleet))


def feeders_of(connection: Connection, caller: Caller) -> list[str]:
    """Those whose sites are all within the caller's groups."""
    names = select(memberships.c.group_name).where(memberships.c.kind == GroupKind.FEEDER)
    foreign = names.where(~caller.sees(memberships.c.box_id))
    return sorted(connection.scalars(names.except_(foreign)))


def limited_feeders(connection: Connection, now: datetime, caller: Caller) -> list[str]:
    """A limit outlasts its last site, and is then seen by those who see the whole fleet."""
    own = true() if caller.groups is None else feeder_limits.c.feeder.in_(feeders_of(connection, caller))
    holds = feeder_limits.c.until.is_(None) | (feeder_limits.c.until > now)
    return sorted(connection.scalars(select(feeder_limits.c.feeder).where(own, holds)))


def read_limits(
    connection: Connection, now: datetime, silence: timedelta, caller: Caller
) -> list[FeederView]:
    chosen = feeder_limits.c.feeder.in_(limited_feeders(connection, now, caller))
    views = []
    for row in connection.execute(select(feeder_limits).where(chosen).order_by("feeder")).all():
        sites = [
            SiteShare(
                box_id=box_id,
                minimum_w=member.site.minimum_w,
                share_w=member.site.share_w,
                drawn_w=member.site.drawn_w,
                confirmed=member.is_confirmed,
            )
            for box_id, member in _members(connection, Live(now, silence), row.feeder, row.until).items()
        ]
        views.append(FeederView(**row._asdict(), sites=sites))
    return views


def set_limit(work: Work, feeder: str, limit: FeederLimit, caller: Caller) -> None:
    """Raises RuleViolation."""
    if limit.until is not None and limit.until <= work.now:
        raise RuleViolation(N_("The end (until) lies in the past."))
    _lock(work)
    members = _members(work.connection, Live(work.now, work.timing.silence), feeder, limit.until)
    if limit.limit_w < (least_w := sum(member.site.minimum_w for member in members.values())):
        raise RuleViolation(
            N_("The §14a minimums of this feeder's sites add up to %(minimum)s W. Set at least that."),
            minimum=f"{least_w:.10g}",
        )
    upsert(work.connection, feeder_limits, [{"feeder": feeder, "sender": caller.name, **dict(limit)}])
    audit(work.connection, caller, "feeder-limit.set", feeder, **dict(limit))
    share(work, feeder)


def lift_limit(work: Work, feeder: str, caller: Caller) -> None:
    _lock(work)
    if _remove(work, feeder, caller):
        audit(work.connection, caller, "feeder-limit.lift", feeder)


async def share_all(fleet: Fleet) -> None:
    def all_limited(connection: Connection) -> list[str]:
        return list(connection.scalars(select(feeder_limits.c.feeder)))

    def on_our_turn(work: Work) -> list[str]:
        is_ours = take_turn(work.connection, "feeder-limits", work.now, work.now + work.timing.answer)
        return all_limited(work.connection) if is_ours else []

    if await fleet.database.read(all_limited):
        for feeder in await fleet.transact(on_our_turn):
            await fleet.transact(share, feeder)


def share(work: Work, feeder: str) -> None:
    """Sends the shares that have to change now."""
    _lock(work)
    limit = work.connection.execute(select(feeder_limits).where(feeder_limits.c.feeder == feeder)).first()
    if limit is None or (limit.until is not None and limit.until <= work.now):
        _remove(work, feeder, SYSTEM)
        return
    sender = Caller(limit.sender, SYSTEM.role)
    _release(work, feeder, ~_in_feeder(feeder, feeder_shares.c.box_id), sender)
    members = _members(work.connection, Live(work.now, work.timing.silence), feeder, limit.until)
    alike = defaultdict(list)
    for box_id, share_w in next_shares(limit.limit_w, {k: each.site for k, each in members.items()}).items():
        alike[share_w].append(box_id)
    for share_w, box_ids in alike.items():
        order = FeederShareOrder(kind="feeder-share", boxes=box_ids, limit_w=share_w, until=limit.until)
        sent = {"feeder": feeder, "command_id": store_and_send(work, order, sender).id, "share_w": share_w}
        rows = [
            sent | {"box_id": box_id, "held_w": max(share_w, members[box_id].site.held_w or 0.0)}
            for box_id in box_ids
        ]
        upsert(work.connection, feeder_shares, rows)


def _lock(work: Work) -> None:
    """Every issuer of commands holds this lock, so two workers never give the same room away."""
    next_issue_time(work.connection, work.now)


def _in_feeder(feeder: str, box_id: ColumnElement[str]) -> ColumnElement[bool]:
    is_member = memberships.c.group_name == feeder, memberships.c.kind == GroupKind.FEEDER
    return box_id.in_(select(memberships.c.box_id).where(*is_member))


def _members(connection: Connection, live: Live, feeder: str, until: datetime | None) -> dict[str, _Member]:
    waits = exists().where(charger_states.c.box_id == boxes.c.id, charger_states.c.reason == "grid-limit")
    query = select(
        boxes.c.id,
        MINIMUM_W.label("minimum_w"),
        live.controllable_w.label("drawn_w"),
        waits.label("waits"),
        *feeder_shares.c["feeder", "share_w", "held_w"],
        *deliveries.c["outcome", "is_open"],
        commands.c.until,
    ).select_from(
        FLEET.outerjoin(feeder_shares)
        .outerjoin(deliveries, _ITS_DELIVERY)
        .outerjoin(commands, commands.c.id == feeder_shares.c.command_id)
    )
    members = {}
    for row in connection.execute(query.where(_in_feeder(feeder, boxes.c.id)).order_by(boxes.c.id)):
        # A share that was revoked, or belongs to another limit, has to be sent anew.
        stands = bool(row.is_open) and (row.feeder, row.until) == (feeder, until)
        is_applied = row.outcome == Outcome.APPLIED
        site = FeederSite(
            row.minimum_w or ONE_DEVICE_MINIMUM_W,
            row.drawn_w,
            bool(row.waits),
            row.share_w if stands else None,
            row.share_w if is_applied else row.held_w,
        )
        members[row.id] = _Member(site, stands and is_applied)
    return members


def _remove(work: Work, feeder: str, caller: Caller) -> bool:
    _release(work, feeder, true(), caller)
    return bool(
        work.connection.execute(delete(feeder_limits).where(feeder_limits.c.feeder == feeder)).rowcount
    )


def _release(work: Work, feeder: str, chosen: ColumnElement[bool], caller: Caller) -> None:
    chosen &= feeder_shares.c.feeder == feeder
    holds = deliveries.c.is_open & (deliveries.c.ends_at.is_(None) | (deliveries.c.ends_at > work.now))
    held = select(*feeder_shares.c["command_id", "box_id"]).join(deliveries, _ITS_DELIVERY)
    holders = defaultdict(list)
    for command_id, box_id in work.connection.execute(held.where(chosen, holds)):
        holders[command_id].append(box_id)
    for command_id, box_ids in holders.items():
        store_and_send(work, RevokeOrder(kind="revoke", revokes=command_id, boxes=box_ids), caller)
    work.connection.execute(delete(feeder_shares).where(chosen))
