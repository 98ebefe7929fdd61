"""Rolls a release out in stages, and halts when boxes fail."""

import hashlib
import math
from datetime import timedelta
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator
from sqlalchemy import ColumnElement, Connection, bindparam, insert, select, update

from clscore.messages import updates
from clscore.messages.base import Name, new_id
from clscore.messages.updates import Head, Offer, UpdateOffer, UpdateReport, Version
from clscore.versions import version_order
from emt_backend.access.audit import audit
from emt_backend.access.callers import SYSTEM, Caller
from emt_backend.alerts.raising import AlertKind, clear_alert, raise_alert
from emt_backend.boxes.documents import issue_documents
from emt_backend.boxes.links import links, online_boxes
from emt_backend.boxes.tables import boxes, in_group
from emt_backend.core.errors import RuleViolation, name_some
from emt_backend.core.fleet import Arrival, Fleet, Work
from emt_backend.updates.tables import campaign_boxes, campaigns, releases
from emt_backend.updates.views import BEFORE_SWITCH, FAILED, UNDER_WAY, Campaign, read_campaign
from steuerbox_web.i18n import N_

Action = Literal["halt", "resume", "cancel"]

HALTED = AlertKind(
    "update-halted", N_("The update to %(version)s has halted, since boxes failed."), "critical"
)
MOST_PAUSE_MINUTES = 7 * 24 * 60
MOST_TOLERATED = 10**6
# Longer than three trials and the way back.
_LONGEST_SILENCE = timedelta(minutes=90)
# Then boxes that are offline or always charging no longer hold their stage up.
_PATIENCE = timedelta(days=1)
_TICKS = 5

_row = campaign_boxes.c


class CampaignOrder(BaseModel):
    model_config = ConfigDict(extra="forbid")

    version: Version
    group: Name = "all"
    stages: list[Annotated[int, Field(ge=1, le=100)]] = Field(
        [1, 10, 100],
        min_length=1,
        max_length=10,
        description="The percentage of boxes reached by each stage.",
    )
    pause_minutes: int = Field(60, ge=0, le=MOST_PAUSE_MINUTES, description="Between two stages.")
    tolerated_failures: int = Field(0, ge=0, le=MOST_TOLERATED, description="One more halts the campaign.")

    @field_validator("stages")
    @classmethod
    def _rise_to_all(cls, stages: list[int]) -> list[int]:
        if stages != sorted(set(stages)) or stages[-1] != 100:
            raise ValueError("must rise, and end with 100")
        return stages


def register(fleet: Fleet) -> None:
    async def look() -> None:
        for campaign_id in await fleet.database.read(_running):
            await fleet.transact(advance, campaign_id)

    fleet.on(updates.REPORT_TOPIC, UpdateReport.decode, _take_reports)
    fleet.every(_TICKS * fleet.timing.tick, look)


def start_campaign(work: Work, caller: Caller, order: CampaignOrder) -> str:
    connection, campaign_id = work.connection, new_id()
    # Locks the releases, so that two workers cannot put one box into two campaigns.
    held = connection.scalars(select(releases.c.version).order_by(releases.c.version).with_for_update()).all()
    if order.version not in held:
        raise RuleViolation(N_("Upload the bundle of %(version)s first."), version=order.version)
    due = _boxes_due(work, order)
    # A small fleet has fewer stages, since none may be empty.
    percent_at = {math.ceil(len(due) * percent / 100): percent for percent in order.stages}
    connection.execute(
        insert(campaigns).values(
            order.model_dump()
            | {"id": campaign_id, "state": "running", "stages": list(percent_at.values()), "stage": 1}
            | {"stage_began_at": work.now, "accepted_failures": 0}
            | {"created_by": caller.name, "created_at": work.now}
        )
    )
    planned = {"campaign_id": campaign_id, "state": "planned", "detail": "", "received_bytes": 0}
    rows = [
        planned
        | {"box_id": box_id, "stage": 1 + sum(end <= index for end in percent_at), "changed_at": work.now}
        for index, box_id in enumerate(due)
    ]
    connection.execute(insert(campaign_boxes), rows)
    audit(connection, caller, "campaign.start", campaign_id, boxes=len(due), **order.model_dump())
    _offer(work, _locked(connection, campaign_id), 1)
    return campaign_id


def _boxes_due(work: Work, order: CampaignOrder) -> list[str]:
    """Those online come first, and in an order that puts the risk on other boxes with each release."""
    members = select(boxes.c.id, links.c.software).outerjoin_from(boxes, links).where(in_group(order.group))
    due = {
        box_id
        for box_id, software in work.connection.execute(members)
        if version_order(software or "") < version_order(order.version)
    }
    if not due:
        raise RuleViolation(
            N_("No box in this group runs a release older than %(version)s."), version=order.version
        )
    is_open = campaigns.c.state.in_(("running", "halted")) & _row.state.in_(("planned", *UNDER_WAY))
    if taken := due.intersection(work.connection.scalars(select(_row.box_id).join(campaigns).where(is_open))):
        raise RuleViolation(
            N_("Another campaign is not through with: %(boxes)s"), boxes=name_some(sorted(taken))
        )
    online = set(online_boxes(work.connection, work.now))
    return sorted(
        due, key=lambda each: (each not in online, hashlib.sha256(f"{order.version}{each}".encode()).digest())
    )


def steer(work: Work, caller: Caller, campaign_id: str, action: Action) -> None:
    campaign = _locked(work.connection, campaign_id)
    if campaign.state in ("done", "cancelled"):
        raise RuleViolation(N_("This campaign has ended."))
    if action == "resume" and campaign.state == "halted":
        _set(work, campaign, state="running", accepted_failures=campaign.count(*FAILED))
        _offer(work, campaign, campaign.stage)
    elif action != "resume":
        _stop(work, campaign, "halted" if action == "halt" else "cancelled")
    if work.connection.scalar(select(campaigns.c.id).where(campaigns.c.state == "halted")) is None:
        clear_alert(work, HALTED)
    audit(work.connection, caller, f"campaign.{action}", campaign_id, version=campaign.version)


def advance(work: Work, campaign_id: str) -> None:
    _lock(work.connection, campaign_id)
    is_silent = (_row.state == "trial") & (_row.changed_at < work.now - _LONGEST_SILENCE)
    _move(work, campaign_id, is_silent, "silent")
    campaign = _locked(work.connection, campaign_id)
    if campaign.state != "running":
        return
    if (failures := campaign.count(*FAILED)) > campaign.accepted_failures + campaign.tolerated_failures:
        _stop(work, campaign, "halted")
        raise_alert(work, HALTED, version=campaign.version)
        audit(work.connection, SYSTEM, "campaign.halt", campaign_id, failures=failures)
    elif not campaign.count("planned", *UNDER_WAY):
        _set(work, campaign, state="done", next_stage_at=None)
    elif campaign.stage < len(campaign.stages) and _is_stage_through(work, campaign):
        due_at = campaign.next_stage_at or work.now + timedelta(minutes=campaign.pause_minutes)
        if due_at <= work.now:
            _offer(work, campaign, campaign.stage + 1)
        elif campaign.next_stage_at is None:
            _set(work, campaign, next_stage_at=due_at)


def _is_stage_through(work: Work, campaign: Campaign) -> bool:
    stage = campaign.stage
    if not campaign.count(*UNDER_WAY, stage=stage):
        return True
    has_proof = campaign.count("installed", stage=stage) > 0 and not campaign.count("trial")
    return has_proof and work.now - campaign.stage_began_at >= _PATIENCE


def _running(connection: Connection) -> list[str]:
    return list(connection.scalars(select(campaigns.c.id).where(campaigns.c.state == "running")))


def _lock(connection: Connection, campaign_id: str) -> None:
    connection.execute(select(campaigns.c.id).where(campaigns.c.id == campaign_id).with_for_update())


def _locked(connection: Connection, campaign_id: str) -> Campaign:
    _lock(connection, campaign_id)
    campaign = read_campaign(connection, campaign_id)
    assert campaign is not None
    return campaign


def _set(work: Work, campaign: Campaign, **values: object) -> None:
    work.connection.execute(update(campaigns).where(campaigns.c.id == campaign.id).values(**values))


def _move(work: Work, campaign_id: str, chosen: ColumnElement[bool], state: str) -> list[str]:
    change = update(campaign_boxes).where(_row.campaign_id == campaign_id, chosen)
    return list(
        work.connection.scalars(change.values(state=state, changed_at=work.now).returning(_row.box_id))
    )


def _offer(work: Work, campaign: Campaign, stage: int) -> None:
    _set(work, campaign, stage=stage, stage_began_at=work.now, next_stage_at=None)
    due = _move(work, campaign.id, (_row.stage <= stage) & (_row.state == "planned"), "offered")
    if attempts := {box_id: new_id() for box_id in due}:
        work.connection.execute(
            update(campaign_boxes).where(_row.campaign_id == campaign.id, _row.box_id == bindparam("box")),
            [{"box": box_id, "attempt": name, "received_bytes": 0} for box_id, name in attempts.items()],
        )
        line = work.connection.execute(select(releases.c.head).where(releases.c.version == campaign.version))
        head = Head.model_validate_json(line.scalar_one())
        offers = {
            box_id: UpdateOffer(
                issued_at=work.now, offer=Offer(attempt=name, head=head, by=campaign.created_by)
            )
            for box_id, name in attempts.items()
        }
        issue_documents(work, updates.OFFER_TOPIC, offers)


def _stop(work: Work, campaign: Campaign, state: Literal["halted", "cancelled"]) -> None:
    """Boxes that have switched finish their trial; all others lose the offer."""
    _set(work, campaign, state=state, next_stage_at=None)
    stopped = _move(work, campaign.id, _row.state.in_(BEFORE_SWITCH), "planned")
    issue_documents(work, updates.OFFER_TOPIC, dict.fromkeys(stopped, UpdateOffer(issued_at=work.now)))
    if state == "cancelled":
        _move(work, campaign.id, _row.state == "planned", "withdrawn")


def _states_before(step: str) -> tuple[str, ...]:
    """A repeated report never moves a box backwards, and a switch counts even if a halt crossed it."""
    if step == "withdrawn":
        return UNDER_WAY
    if step in BEFORE_SWITCH:
        return BEFORE_SWITCH[: BEFORE_SWITCH.index(step)]
    return ("planned", "withdrawn", *BEFORE_SWITCH, *(() if step == "trial" else ("trial", "silent")))


def _take_reports(work: Work, arrivals: list[Arrival[UpdateReport]]) -> None:
    attempts = _row.attempt.in_([arrival.message.attempt for arrival in arrivals])
    touched = sorted(set(work.connection.scalars(select(_row.campaign_id).where(attempts))))
    for campaign_id in touched:
        _lock(work.connection, campaign_id)
    for arrival in arrivals:
        report = arrival.message
        is_newer = _row.state.in_(_states_before(report.step))
        work.connection.execute(
            update(campaign_boxes)
            .where(_row.box_id == arrival.box_id, _row.attempt == report.attempt, is_newer)
            .values(
                state=report.step,
                detail=report.detail.replace("\0", ""),
                detail_cause=report.detail_cause,
                changed_at=work.now,
            )
        )
    for campaign_id in touched:
        advance(work, campaign_id)
