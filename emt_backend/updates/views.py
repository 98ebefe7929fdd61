"""Campaigns as the API and the pages show them."""

from collections import Counter, defaultdict
from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field
from sqlalchemy import ColumnElement, Connection, func, select

from clscore.causes import Coded
from clscore.messages.updates import Step
from emt_backend.boxes.links import links
from emt_backend.updates.tables import campaign_boxes, campaigns, releases

CampaignState = Literal["running", "halted", "done", "cancelled"]
BoxState = Literal["planned", "offered", "silent"] | Step

FAILED = ("refused", "failed", "rolled-back", "silent")
BEFORE_SWITCH = ("offered", "downloading", "waiting")
UNDER_WAY = (*BEFORE_SWITCH, "trial")
_MOST_LISTED = 50


class Campaign(BaseModel):
    id: str
    version: str
    group: str
    state: CampaignState
    stage: int = Field(description="The stage that has begun last, from 1.")
    stages: list[int]
    stage_began_at: datetime
    next_stage_at: datetime | None
    pause_minutes: int
    tolerated_failures: int
    accepted_failures: int = Field(description="Those that were there when it was last resumed.")
    created_by: str
    created_at: datetime
    boxes: list[dict[str, int]] = Field(description="For each stage, how many boxes are in which state.")

    def count(self, *states: str, stage: int | None = None) -> int:
        """Without states, of all boxes."""
        chosen = self.boxes if stage is None else self.boxes[stage - 1 : stage]
        return sum(count for each in chosen for state, count in each.items() if state in states or not states)


class BoxUpdate(BaseModel):
    box_id: str
    campaign_id: str
    version: str
    stage: int
    state: BoxState
    detail: str
    detail_cause: Coded = Field(None, exclude=True)
    received_bytes: int
    size: int | None
    changed_at: datetime


class BoxSoftware(BaseModel):
    running: str | None
    updates: list[BoxUpdate]


def list_campaigns(connection: Connection, *chosen: ColumnElement[bool]) -> list[Campaign]:
    """The newest fifty."""
    newest = select(campaigns).where(*chosen).order_by(campaigns.c.created_at.desc()).limit(_MOST_LISTED)
    rows = connection.execute(newest).mappings().all()
    keys = campaign_boxes.c.campaign_id, campaign_boxes.c.stage, campaign_boxes.c.state
    counted = select(*keys, func.count()).where(keys[0].in_([row["id"] for row in rows])).group_by(*keys)
    counts = defaultdict[tuple[str, int], Counter[str]](Counter)
    for campaign_id, stage, state, count in connection.execute(counted):
        counts[campaign_id, stage][state] = count
    return [
        Campaign(**row, boxes=[counts[row["id"], stage + 1] for stage in range(len(row["stages"]))])
        for row in rows
    ]


def read_campaign(connection: Connection, campaign_id: str) -> Campaign | None:
    return next(iter(list_campaigns(connection, campaigns.c.id == campaign_id)), None)


def boxes_of(connection: Connection, campaign_id: str, most: int, offset: int) -> list[BoxUpdate]:
    """Failures first, then those under way."""
    row = campaign_boxes.c
    order = row.state.in_(FAILED).desc(), row.state.in_(UNDER_WAY).desc(), row.stage, row.box_id
    return _updates(connection, row.campaign_id == campaign_id, order, most, offset)


def box_software(connection: Connection, box_id: str) -> BoxSoftware:
    newest_first = (campaigns.c.created_at.desc(),)
    return BoxSoftware(
        running=connection.scalar(select(links.c.software).where(links.c.box_id == box_id)),
        updates=_updates(connection, campaign_boxes.c.box_id == box_id, newest_first, _MOST_LISTED, 0),
    )


def _updates(
    connection: Connection,
    chosen: ColumnElement[bool],
    order: tuple[ColumnElement[Any], ...],
    most: int,
    offset: int,
) -> list[BoxUpdate]:
    joined = campaign_boxes.join(campaigns).outerjoin(releases, releases.c.version == campaigns.c.version)
    query = select(campaign_boxes, campaigns.c.version, releases.c.size).select_from(joined).where(chosen)
    rows = connection.execute(query.order_by(*order).limit(most).offset(offset))
    return [BoxUpdate(**row) for row in rows.mappings()]
