"""Accepts requests for power, steers them, and cancels them.

The sharing is worked out in a reading transaction, so that no grid command waits for it. It is stored only if
the dispatch is unchanged and its new boxes are still free, so that any worker may do any step.
"""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial

from pydantic import TypeAdapter
from sqlalchemy import ColumnElement, Connection, insert, select, true, update

from clscore.errors import Failure
from clscore.messages.base import new_id
from clscore.times import utc_now
from emt_backend.access.audit import audit
from emt_backend.access.callers import Caller, Role
from emt_backend.boxes.tables import ALL, boxes, in_group
from emt_backend.core.errors import RuleViolation
from emt_backend.core.fleet import Fleet, Work
from emt_backend.core.workers import next_issue_time, take_turn
from emt_backend.dispatch.market_schedules import hold_boxes, scheduled_boxes, seen_boxes
from emt_backend.dispatch.pooling.acceptance import Quote, baselines_of, quote
from emt_backend.dispatch.pooling.steering import changed_boxes, corrected, is_short, observed
from emt_backend.dispatch.pooling.terms import Course, Dispatch, DispatchRequest, Seen
from emt_backend.dispatch.tables import dispatches
from steuerbox_web.i18n import N_

_FURTHEST = timedelta(hours=24)
"""As far as a box's offers reach."""
_TRIES = 3
_COURSE = TypeAdapter(Course)
_BASELINES = TypeAdapter(dict[str, tuple[int, ...]])


@dataclass(frozen=True)
class StoredDispatch:
    id: str
    created_at: datetime
    sender: Caller
    revision: int
    dispatch: Dispatch


def register(fleet: Fleet) -> None:
    fleet.every(fleet.timing.answer, partial(steer_all, fleet))


def may_see_dispatch(caller: Caller) -> ColumnElement[bool]:
    """For a WHERE on `dispatches`. Market parties compete, so each sees only its own."""
    is_own = dispatches.c.sender == caller.name
    if caller.role is Role.MARKET_PARTY:
        return is_own
    return true() if caller.groups is None else dispatches.c.group_name.in_(sorted(caller.groups))


def find_dispatch(
    connection: Connection, dispatch_id: str, chosen: ColumnElement[bool]
) -> StoredDispatch | None:
    query = select(dispatches).where(dispatches.c.id == dispatch_id, chosen)
    if not dispatch_id.isalnum() or (row := connection.execute(query).first()) is None:
        return None
    groups = None if row.sender_groups is None else frozenset(row.sender_groups)
    dispatch = Dispatch(
        DispatchRequest.model_validate_json(row.request),
        row.accepted_w,
        _COURSE.validate_json(row.course),
        _BASELINES.validate_json(row.baselines),
    )
    sender = Caller(row.sender, Role.MARKET_PARTY, groups)
    return StoredDispatch(row.id, row.created_at, sender, row.revision, dispatch)


def quote_request(
    connection: Connection, now: datetime, silence: timedelta, request: DispatchRequest, caller: Caller
) -> Quote:
    """Changes nothing. Raises RuleViolation for a request that no offers could meet."""
    if request.start <= now:
        raise RuleViolation(N_("The start lies in the past."))
    if request.until > now + _FURTHEST:
        raise RuleViolation(N_("The boxes' offers reach only 24 hours ahead."))
    chosen = in_group(request.group) & caller.sees()
    if connection.scalar(select(boxes.c.id).where(chosen).limit(1)) is None:
        if request.group == ALL:
            raise RuleViolation(N_("No box is enrolled yet."))
        raise RuleViolation(N_("There is no group %(group)s."), group=request.group)
    free = _free_boxes(connection, now, silence, chosen)
    return quote(request, free, baselines_of(request, free), now)


async def accept(fleet: Fleet, request: DispatchRequest, caller: Caller) -> str:
    """Returns the dispatch's id, or raises RuleViolation."""
    for _ in range(_TRIES):
        quoted = await fleet.database.read(quote_request, utc_now(), fleet.timing.silence, request, caller)
        if (dispatch := quoted.dispatch) is None:
            raise RuleViolation(
                N_("The boxes' offers cannot give this, nor a part of it, for the whole time.")
            )
        if not quoted.is_acceptable:
            raise RuleViolation(
                N_("The boxes' offers give only %(power)s W for the whole time."),
                power=f"{dispatch.accepted_w:.0f}",
            )
        if dispatch_id := await fleet.transact(store_accepted, dispatch, caller):
            return dispatch_id
    raise Failure("other requests keep taking the same boxes; try again")


def store_accepted(work: Work, dispatch: Dispatch, caller: Caller) -> str | None:
    """None if one of its boxes has been given another schedule meanwhile."""
    request, shares, dispatch_id = dispatch.request, dispatch.course.shares, new_id()
    if not _are_free(work, set(shares)):
        return None
    work.connection.execute(
        insert(dispatches).values(
            id=dispatch_id,
            created_at=work.now,
            sender=caller.name,
            sender_groups=None if caller.groups is None else sorted(caller.groups),
            group_name=request.group,
            until=request.until,
            accepted_w=dispatch.accepted_w,
            revision=0,
            request=request.model_dump_json().encode(),
            baselines=_BASELINES.dump_json(dict(dispatch.baselines_w)),
            course=_COURSE.dump_json(dispatch.course),
        )
    )
    hold_boxes(work, {box_id: dispatch.targets(box_id) for box_id in shares})
    details = request.model_dump(include={"group", "direction", "power_w", "start", "until"})
    audit(work.connection, caller, "dispatch.accept", dispatch_id, accepted_w=dispatch.accepted_w, **details)
    return dispatch_id


def cancel(work: Work, dispatch_id: str, caller: Caller) -> bool:
    """False if the caller has no such dispatch. One that is over stays as it is."""
    _lock(work)
    if (stored := find_dispatch(work.connection, dispatch_id, may_see_dispatch(caller))) is None:
        return False
    dispatch = stored.dispatch
    if dispatch.course.cancelled_at is None and work.now < dispatch.request.until:
        dispatch = replace(dispatch, course=replace(dispatch.course, cancelled_at=work.now))
        _replace(work, stored, dispatch)
        hold_boxes(work, {box_id: dispatch.targets(box_id) for box_id in dispatch.course.shares})
        audit(work.connection, caller, "dispatch.cancel", dispatch_id)
    return True


async def steer_all(fleet: Fleet) -> None:
    if await fleet.database.read(_open_ids, utc_now()):
        for dispatch_id in await fleet.transact(_take_turn):
            if look := await fleet.database.read(look_at, utc_now(), fleet.timing.silence, dispatch_id):
                await fleet.transact(store_steered, *look)


def look_at(
    connection: Connection, now: datetime, silence: timedelta, dispatch_id: str
) -> tuple[StoredDispatch, Dispatch] | None:
    """The dispatch as it is stored, and as it should be now. Changes nothing."""
    stored = find_dispatch(connection, dispatch_id, _is_open(now))
    if stored is None or now <= stored.dispatch.course.at:
        return None
    sites = seen_boxes(connection, now, silence, boxes.c.id.in_(stored.dispatch.course.shares))
    dispatch = observed(stored.dispatch, sites, now)
    chosen = in_group(dispatch.request.group) & stored.sender.sees()
    free = _free_boxes(connection, now, silence, chosen) if is_short(dispatch) else {}
    return stored, corrected(dispatch, sites, free)


def store_steered(work: Work, stored: StoredDispatch, steered: Dispatch) -> None:
    """Does nothing if it has been overtaken; the next look starts from the new state."""
    changed = changed_boxes(stored.dispatch, steered)
    if _are_free(work, set(changed) - set(stored.dispatch.course.shares)) and _replace(work, stored, steered):
        hold_boxes(work, {box_id: steered.targets(box_id) for box_id in changed})


def _is_open(now: datetime) -> ColumnElement[bool]:
    return (dispatches.c.until > now) & dispatches.c.cancelled_at.is_(None)


def _open_ids(connection: Connection, now: datetime) -> list[str]:
    return list(connection.scalars(select(dispatches.c.id).where(_is_open(now)).order_by("created_at")))


def _take_turn(work: Work) -> list[str]:
    is_ours = take_turn(work.connection, "dispatch", work.now, work.now + work.timing.answer)
    return _open_ids(work.connection, work.now) if is_ours else []


def _free_boxes(
    connection: Connection, now: datetime, silence: timedelta, chosen: ColumnElement[bool]
) -> dict[str, Seen]:
    taken = scheduled_boxes(connection, now, chosen)
    sites = seen_boxes(connection, now, silence, chosen)
    return {box_id: seen for box_id, seen in sites.items() if box_id not in taken}


def _lock(work: Work) -> None:
    """Whoever issues a schedule holds this lock, so what is read after it stays true until the commit."""
    next_issue_time(work.connection, work.now)


def _are_free(work: Work, box_ids: set[str]) -> bool:
    _lock(work)
    return not scheduled_boxes(work.connection, work.now, boxes.c.id.in_(box_ids))


def _replace(work: Work, stored: StoredDispatch, dispatch: Dispatch) -> bool:
    change = update(dispatches).where(dispatches.c.id == stored.id, dispatches.c.revision == stored.revision)
    change = change.values(
        revision=stored.revision + 1,
        course=_COURSE.dump_json(dispatch.course),
        cancelled_at=dispatch.course.cancelled_at,
        delivered_w=dispatch.course.delivered_w,
    )
    return bool(work.connection.execute(change).rowcount)
