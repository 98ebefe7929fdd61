"""Dispatches as the API and the pages show them: requested against delivered."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict
from sqlalchemy import Connection, func, select

from emt_backend.access.callers import Caller, visible_among
from emt_backend.dispatch.dispatches import find_dispatch, may_see_dispatch
from emt_backend.dispatch.pooling.acceptance import Quote
from emt_backend.dispatch.pooling.terms import Dispatch, DispatchRequest
from emt_backend.dispatch.tables import dispatches

State = Literal["scheduled", "running", "finished", "cancelled"]


class _View(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class DispatchPreview(_View):
    acceptable: bool
    """Whether the same request would be accepted now."""
    available_w: float
    """The most that the offers give for the whole time."""
    accepted_w: float
    """The request, or else as much of it as can be met."""
    weakest_start: datetime
    """The quarter-hour that limits `available_w`."""
    boxes: int
    cost_eur: float
    """What the offers taken add to the customers' bills."""


class DispatchSummary(_View):
    id: str
    created_at: datetime
    sender: str
    request: DispatchRequest
    state: State
    accepted_w: float
    delivered_w: float | None
    """The mean over the time measured so far."""


class SlotReport(_View):
    start: datetime
    expected_w: float | None
    """By the boxes' plans, for a quarter-hour that is not over."""
    delivered_w: float | None
    """How far the measured power lay from the baseline, in the requested direction."""
    baseline_w: float | None
    """What the boxes that took part had planned at acceptance."""
    measured_s: float


class ShareReport(_View):
    box_id: str
    moved_w: list[int]
    """What it is asked for in each quarter-hour."""
    eur_per_mwh: int
    failing: bool
    """It was silent at the last look, or gave less than its share."""


class DispatchReport(DispatchSummary):
    cost_eur: float
    """What the offers taken add to the customers' bills."""
    slots: list[SlotReport]
    shares: list[ShareReport]
    """Those that fail first, then the cheapest."""


def preview_of(request: DispatchRequest, quoted: Quote) -> DispatchPreview:
    dispatch = quoted.dispatch
    return DispatchPreview(
        acceptable=quoted.is_acceptable,
        available_w=quoted.available_w,
        accepted_w=dispatch.accepted_w if dispatch else 0,
        weakest_start=request.slot_start(quoted.weakest_slot),
        boxes=len(dispatch.course.shares) if dispatch else 0,
        cost_eur=round(dispatch.cost_eur, 2) if dispatch else 0,
    )


def count_dispatches(connection: Connection, caller: Caller) -> int:
    return (
        connection.scalar(select(func.count()).select_from(dispatches).where(may_see_dispatch(caller))) or 0
    )


def list_dispatches(
    connection: Connection, now: datetime, caller: Caller, limit: int, offset: int
) -> list[DispatchSummary]:
    """Newest first."""
    columns = (column for column in dispatches.c if column.name not in ("baselines", "course"))
    query = select(*columns).where(may_see_dispatch(caller)).order_by(dispatches.c.created_at.desc())
    summaries = []
    for row in connection.execute(query.limit(limit).offset(offset)).mappings():
        request = DispatchRequest.model_validate_json(row["request"])
        own: dict[str, Any] = {"request": request, "state": _state(request, row["cancelled_at"], now)}
        summaries.append(DispatchSummary.model_validate({**row, **own}))
    return summaries


def read_report(
    connection: Connection, now: datetime, caller: Caller, dispatch_id: str
) -> DispatchReport | None:
    if (stored := find_dispatch(connection, dispatch_id, may_see_dispatch(caller))) is None:
        return None
    dispatch, course = stored.dispatch, stored.dispatch.course
    failing = set(course.failing)
    # A box that has been removed stays in the report of those who saw the whole fleet.
    visible = course.shares if caller.groups is None else visible_among(connection, caller, course.shares)
    shares = [
        ShareReport(
            box_id=key, moved_w=[*share.moved_w], eur_per_mwh=share.eur_per_mwh, failing=key in failing
        )
        for key, share in course.shares.items()
        if key in visible
    ]
    return DispatchReport(
        id=stored.id,
        created_at=stored.created_at,
        sender=stored.sender.name,
        request=dispatch.request,
        state=_state(dispatch.request, course.cancelled_at, now),
        accepted_w=dispatch.accepted_w,
        delivered_w=course.delivered_w,
        cost_eur=round(dispatch.cost_eur, 2),
        slots=[_slot_report(dispatch, slot, now) for slot in range(dispatch.request.slots)],
        shares=sorted(shares, key=lambda share: (not share.failing, share.eur_per_mwh, share.box_id)),
    )


def _slot_report(dispatch: Dispatch, slot: int, now: datetime) -> SlotReport:
    is_over = dispatch.course.cancelled_at is not None or slot < dispatch.request.slot_at(now)
    metered = dispatch.course.metered[slot]
    return SlotReport(
        start=dispatch.request.slot_start(slot),
        expected_w=None if is_over else round(dispatch.course.expected_w[slot]),
        delivered_w=None if metered.moved_w is None else round(metered.moved_w),
        baseline_w=round(metered.baseline_ws / metered.seconds) if metered.seconds else None,
        measured_s=round(metered.seconds),
    )


def _state(request: DispatchRequest, cancelled_at: datetime | None, now: datetime) -> State:
    if cancelled_at is not None:
        return "cancelled"
    return "scheduled" if now < request.start else "running" if now < request.until else "finished"
