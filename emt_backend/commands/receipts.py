"""Commands and what became of them, as the API and the pages show them."""

import json
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel
from sqlalchemy import ColumnElement, Connection, Row, exists, func, select, true

from clscore.causes import Coded, restored
from clscore.messages.commands import Command, Outcome, Party
from emt_backend.access.callers import Caller
from emt_backend.commands.orders.base import decoded, may_see, may_see_command
from emt_backend.commands.tables import StoredCommand, commands, commands_by_id, deliveries

_MOST_FAILURES = 3


class Rival(BaseModel):
    id: str
    kind: str | None = None
    """Null, like `party`, for a command that reached the box another way, such as by a contact."""
    party: Party | None = None


class CommandView(BaseModel):
    id: str
    group: str | None
    command: dict[str, Any]
    """As it is sent to the boxes."""
    receipts: dict[str, Outcome]
    details: dict[str, str]
    """What boxes added to their receipts, such as the device that failed."""
    detail_causes: dict[str, Coded]
    """The code and parameters of each detail that came with them."""
    outranked_by: dict[str, Rival]
    """For each box, the command that holds in its place, or last did."""
    ended_by: dict[str, Rival]
    """For each box, the command that replaced or revoked it."""
    is_open: bool
    """Whether it holds, or is still to come, at any box."""


@dataclass(frozen=True)
class CommandSummary:
    id: str
    kind: str
    group: str | None
    first_box: str
    command: Command
    counts: dict[Outcome, int]
    failures: dict[str, str]
    """The first few boxes that failed, with what they said."""
    outranked: int
    """At how many boxes."""
    is_open: bool

    @property
    def boxes(self) -> int:
        return sum(self.counts.values())


def find_command(connection: Connection, command_id: str, caller: Caller) -> CommandView | None:
    """With the receipts of the boxes that the caller may see; None if there are none."""
    answers = select(deliveries).join(commands).where(commands.c.id == command_id, may_see(caller))
    if not (rows := connection.execute(answers.order_by(deliveries.c.box_id)).all()):
        return None
    rival_ids = {rival for row in rows for rival in (row.outranked_by, row.superseded_by) if rival}
    stored = commands_by_id(connection, {command_id, *rival_ids})
    rivals = {key: Rival(id=key) for key in rival_ids}
    rivals |= {key: Rival(id=key, kind=each.kind, party=Party(each.party)) for key, each in stored.items()}
    command = stored[command_id]
    return CommandView(
        id=command_id,
        group=command.group_name,
        command=json.loads(command.payload),
        receipts={row.box_id: row.outcome for row in rows},
        details={row.box_id: row.detail for row in rows if row.detail},
        detail_causes={row.box_id: row.detail_cause for row in rows if row.detail_cause},
        outranked_by={row.box_id: rivals[row.outranked_by] for row in rows if row.outranked_by},
        ended_by={row.box_id: rivals[row.superseded_by] for row in rows if row.superseded_by},
        is_open=any(row.is_open for row in rows),
    )


def recent_commands(
    connection: Connection, limit: int, caller: Caller, box_id: str | None = None, only_open: bool = False
) -> list[CommandSummary]:
    """Newest first."""
    chosen = caller.sees(deliveries.c.box_id) & (true() if box_id is None else deliveries.c.box_id == box_id)
    is_visible = exists().where(deliveries.c.command_id == commands.c.id, chosen, may_see_command(caller))
    if only_open:
        is_visible = is_visible.where(deliveries.c.is_open == true())
    # Of more open commands than the list takes, a flood of schedules must not hide a standing red.
    first = [commands.c.party != Party.GRID, commands.c.kind == "schedule"] if only_open else []
    newest = select(commands).where(is_visible).order_by(*first, commands.c.issued_at.desc()).limit(limit)
    recent = sorted(connection.execute(newest), key=lambda row: row.issued_at, reverse=True)
    tally = (
        select(deliveries.c.command_id, deliveries.c.outcome, func.count().label("boxes"))
        .add_columns(func.min(deliveries.c.box_id).label("first_box"))
        .add_columns(func.count(deliveries.c.outranked_by).label("outranked"))
        .add_columns(func.count().filter(deliveries.c.is_open).label("open"))
        .where(deliveries.c.command_id.in_([row.id for row in recent]), chosen)
        .group_by(deliveries.c.command_id, deliveries.c.outcome)
    )
    tallies: dict[str, dict[str, Row[Any]]] = defaultdict(dict)
    for row in connection.execute(tally):
        tallies[row.command_id][row.outcome] = row
    return [_summary(connection, StoredCommand(*row), tallies[row.id], chosen) for row in recent]


def _summary(
    connection: Connection, command: StoredCommand, tally: dict[str, Row[Any]], chosen: ColumnElement[bool]
) -> CommandSummary:
    return CommandSummary(
        command.id,
        command.kind,
        command.group_name,
        min(row.first_box for row in tally.values()),
        decoded(command.kind, command.payload),
        {outcome: tally[outcome].boxes for outcome in Outcome if outcome in tally},
        _failures(connection, command.id, chosen) if Outcome.FAILED in tally else {},
        sum(row.outranked for row in tally.values()),
        any(row.open for row in tally.values()),
    )


def _failures(connection: Connection, command_id: str, chosen: ColumnElement[bool]) -> dict[str, str]:
    failed = select(deliveries.c.box_id, deliveries.c.detail, deliveries.c.detail_cause).filter_by(
        command_id=command_id, outcome=Outcome.FAILED
    )
    first = failed.where(chosen).order_by("box_id").limit(_MOST_FAILURES)
    return {row.box_id: restored(row.detail or "", row.detail_cause) for row in connection.execute(first)}
