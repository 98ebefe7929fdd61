"""Defines tariffs and gives them to boxes. What a box has been priced with can no longer be changed."""

from collections.abc import Mapping
from datetime import datetime
from typing import Self

from pydantic import BaseModel, ConfigDict, Field, model_validator
from sqlalchemy import Connection, Select, delete, func, insert, select

from clscore.market.tariff import MOST_TERMS, ValidFrom, Versions, next_quarter, switched, terms_at
from clscore.messages.base import MAX_PAYLOAD_BYTES, Name
from clscore.messages.prices import TARIFF, AssignedTariff
from clscore.times import BERLIN
from emt_backend.access.audit import audit
from emt_backend.access.callers import Caller
from emt_backend.boxes.documents import issue_documents
from emt_backend.boxes.tables import boxes, in_group
from emt_backend.commands.orders.base import MOST_BOXES
from emt_backend.core.errors import RuleViolation, name_some
from emt_backend.core.fleet import Work
from emt_backend.core.workers import next_issue_time
from emt_backend.prices.tables import (
    Assignment,
    assignments,
    load_assignments,
    load_tariff,
    load_tariffs,
    store_tariff,
    tariffs,
)
from steuerbox_web.i18n import N_


class AssignmentOrder(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    boxes: list[Name] | None = Field(default=None, min_length=1, max_length=MOST_BOXES)
    group: Name | None = None
    """Its members of today; a box that joins later is not assigned."""
    valid_from: ValidFrom | None = None
    """By default the next quarter-hour. Only a box's first tariff may be dated back."""

    @model_validator(mode="after")
    def _has_one_audience(self) -> Self:
        if (self.boxes is None) == (self.group is None):
            raise ValueError("give either boxes or group")
        return self


class BoxTariff(BaseModel):
    assignments: tuple[Assignment, ...]
    tariff: Versions
    """What follows from them, as the box gets it."""


def save_tariff(work: Work, caller: Caller, tariff_id: str, versions: Versions) -> None:
    """Replaces all versions, and sends the result to every box that has or had this tariff."""
    _lock(work)
    soonest = next_quarter(work.now)
    is_its = assignments.c.tariff_id == tariff_id
    in_use = work.connection.scalar(select(func.count()).where(is_its, assignments.c.valid_from < soonest))
    held = load_tariff(work.connection, tariff_id) or ()
    if in_use and [t for t in held if t.valid_from < soonest] != [
        t for t in versions if t.valid_from < soonest
    ]:
        raise RuleViolation(
            N_(
                "Boxes use this tariff, so its past must stay as it is. Add a version from %(time)s or later."
            ),
            time=_wall(soonest),
        )
    store_tariff(work.connection, tariff_id, versions)
    audit(work.connection, caller, "tariff.save", tariff_id, versions=[t.valid_from for t in versions])
    _deliver(work, select(assignments.c.box_id).where(is_its).correlate(None))


def change_version(work: Work, caller: Caller, tariff_id: str, at: datetime, new: Versions) -> None:
    """Puts `new`, one version or none, in the place of the version that begins at `at`."""
    _lock(work)
    kept = [terms for terms in load_tariff(work.connection, tariff_id) or () if terms.valid_from != at]
    versions = tuple(sorted([*kept, *new], key=lambda terms: terms.valid_from))
    if len(versions) > MOST_TERMS:
        raise _too_long(tariff_id)
    if versions:
        save_tariff(work, caller, tariff_id, versions)
    else:
        remove_tariff(work, caller, tariff_id)


def remove_tariff(work: Work, caller: Caller, tariff_id: str) -> None:
    _lock(work)
    if work.connection.scalar(select(func.count()).where(assignments.c.tariff_id == tariff_id)):
        raise RuleViolation(N_("Boxes have or had this tariff, so it must be kept for their statements."))
    work.connection.execute(delete(tariffs).where(tariffs.c.id == tariff_id))
    audit(work.connection, caller, "tariff.remove", tariff_id)


def assign_tariff(work: Work, caller: Caller, tariff_id: str, order: AssignmentOrder) -> tuple[int, datetime]:
    """Replaces whatever was to begin then or later. Returns the number of boxes and the beginning."""
    _lock(work)
    soonest = next_quarter(work.now)
    if (versions := load_tariff(work.connection, tariff_id)) is None:
        raise RuleViolation(N_("There is no tariff with this id."))
    valid_from = order.valid_from or max(soonest, versions[0].valid_from)
    if terms_at(versions, valid_from) is None:
        raise RuleViolation(N_("This tariff only begins at %(time)s."), time=_wall(versions[0].valid_from))
    wanted = in_group(order.group) if order.group else boxes.c.id.in_(order.boxes or ())
    chosen = select(boxes.c.id).where(wanted, caller.sees())
    box_ids = sorted(work.connection.scalars(chosen))
    if unknown := sorted(set(order.boxes or ()) - set(box_ids)):
        raise RuleViolation(N_("These boxes are not enrolled: %(names)s"), names=name_some(unknown))
    if not box_ids:
        raise RuleViolation(N_("This group has no boxes."))
    theirs = assignments.c.box_id.in_(chosen)
    priced = load_assignments(work.connection, theirs & (assignments.c.valid_from < soonest))
    if valid_from < soonest and priced:
        raise RuleViolation(
            N_("%(names)s already had a tariff, so a new one can begin at %(time)s at the earliest."),
            names=name_some(sorted(priced)),
            time=_wall(soonest),
        )
    work.connection.execute(delete(assignments).where(theirs, assignments.c.valid_from >= valid_from))
    row = {"tariff_id": tariff_id, "valid_from": valid_from, "made_at": work.now}
    work.connection.execute(insert(assignments), [row | {"box_id": box_id} for box_id in box_ids])
    audit(
        work.connection, caller, "tariff.assign", tariff_id, boxes=name_some(box_ids), valid_from=valid_from
    )
    _deliver(work, chosen)
    return len(box_ids), valid_from


def box_tariff(connection: Connection, box_id: str) -> BoxTariff:
    held = load_assignments(connection, assignments.c.box_id == box_id).get(box_id, ())
    known = load_tariffs(connection, tariffs.c.id.in_({each.tariff_id for each in held}))
    return BoxTariff(assignments=held, tariff=_through_time(held, known))


def boxes_by_tariff(connection: Connection, caller: Caller, now: datetime) -> dict[str, int]:
    """How many of the caller's boxes have each tariff now, or are about to get it."""
    later = assignments.alias()
    has_ended = select(later.c.box_id).where(
        later.c.box_id == assignments.c.box_id,
        later.c.valid_from > assignments.c.valid_from,
        later.c.valid_from <= now,
    )
    query = (
        select(assignments.c.tariff_id, func.count(assignments.c.box_id.distinct()))
        .where(~has_ended.exists(), caller.sees(assignments.c.box_id))
        .group_by(assignments.c.tariff_id)
    )
    return {row[0]: row[1] for row in connection.execute(query)}


def _through_time(held: tuple[Assignment, ...], known: Mapping[str, Versions]) -> Versions:
    versions: Versions = ()
    for assignment in held:
        versions = switched(versions, known[assignment.tariff_id], assignment.valid_from)
    return versions


def _deliver(work: Work, box_ids: Select[str]) -> None:
    by_box = load_assignments(work.connection, assignments.c.box_id.in_(box_ids))
    known = load_tariffs(work.connection)
    # A fleet has many boxes and few histories.
    documents: dict[tuple[Assignment, ...], AssignedTariff] = {}
    for box_id, held in by_box.items():
        if held not in documents:
            if len(versions := _through_time(held, known)) > MOST_TERMS:
                raise _too_long(box_id)
            takes_over_at = max(held[0].valid_from, next_quarter(held[0].made_at))
            documents[held] = AssignedTariff(issued_at=work.now, tariff=versions, takes_over_at=takes_over_at)
            if len(documents[held].encode()) > MAX_PAYLOAD_BYTES:
                raise _too_long(box_id)
    if by_box:
        issue_documents(work, TARIFF, {box_id: documents[held] for box_id, held in by_box.items()})


def _too_long(name: str) -> RuleViolation:
    return RuleViolation(N_("%(name)s would have more tariff versions than a box can hold."), name=name)


def _lock(work: Work) -> None:
    """Two workers must not both build on the state before the other's change."""
    next_issue_time(work.connection, work.now)


def _wall(moment: datetime) -> str:
    return f"{moment.astimezone(BERLIN):%Y-%m-%d %H:%M %Z}"
