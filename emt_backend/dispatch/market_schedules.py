"""Which boxes follow a market schedule, and what a dispatch can see of them."""

from collections.abc import Mapping
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, Connection, select

from clscore.messages.flexibility import MARKET_SCHEDULE, Flexibility, MarketSchedule, Targets
from clscore.times import QUARTER_HOUR
from emt_backend.boxes.documents import issue_documents
from emt_backend.boxes.live import FLEET, Live
from emt_backend.boxes.tables import boxes, documents, enrolled_among
from emt_backend.core.fleet import Work
from emt_backend.core.schema import upsert
from emt_backend.dispatch.pooling.terms import Seen
from emt_backend.dispatch.tables import dispatch_holds, flexibility

_ITS_SCHEDULE = (documents.c.audience == boxes.c.id) & (documents.c.topic == MARKET_SCHEDULE)


def seen_boxes(
    connection: Connection, now: datetime, silence: timedelta, chosen: ColumnElement[bool]
) -> dict[str, Seen]:
    """Those that are online and have reported a plan."""
    live = Live(now, silence)
    query = select(boxes.c.id, flexibility.c.payload, documents.c.issued_at, live.site_w)
    query = query.select_from(FLEET.join(flexibility).outerjoin(documents, _ITS_SCHEDULE))
    sites = {}
    for box_id, payload, issued_at, power_w in connection.execute(query.where(chosen, live.is_online)):
        report = Flexibility.decode(payload)
        sites[box_id] = Seen(report, issued_at in (None, report.schedule_issued_at), power_w)
    return sites


def scheduled_boxes(connection: Connection, now: datetime, chosen: ColumnElement[bool]) -> set[str]:
    """Those with a market schedule that has not run out, be it a dispatch's or one of their own."""
    rows = connection.execute(
        select(boxes.c.id, documents.c.payload).join(documents, _ITS_SCHEDULE).where(chosen)
    )
    return {box_id for box_id, payload in rows if _end(MarketSchedule.decode(payload), now) > now}


def hold_boxes(work: Work, targets: Mapping[str, Targets]) -> None:
    """Sends a dispatch's schedules. A box that has been removed is left out."""
    if enrolled := enrolled_among(work.connection, targets):
        schedules = {key: MarketSchedule(issued_at=work.now, **dict(targets[key])) for key in enrolled}
        issue_documents(work, MARKET_SCHEDULE, schedules)
        holds = [{"box_id": key, "until": _end(targets[key], work.now)} for key in enrolled]
        upsert(work.connection, dispatch_holds, holds)


def is_held(work: Work, box_id: str) -> bool:
    """By a dispatch, whose schedule no other may replace."""
    holds = dispatch_holds.c
    query = select(holds.box_id).where(holds.box_id == box_id, holds.until > work.now)
    return work.connection.scalar(query) is not None


def _end(targets: Targets, if_empty: datetime) -> datetime:
    ends = [slot + 1 for slot, target_w in enumerate(targets.target_w) if target_w is not None]
    return targets.start + ends[-1] * QUARTER_HOUR if ends else if_empty
