"""Commands and what became of them, as the API and the pages show them."""

import json
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel
from sqlalchemy import Connection, func, select

from clscore.messages.commands import Outcome
from emt_backend.fleet.orders.base import order_kinds
from emt_backend.store.commands import commands, deliveries

_MOST_FAILURES = 3


class CommandView(BaseModel):
    id: str
    group: str | None
    command: dict[str, Any]
    """As it is sent to the boxes."""
    receipts: dict[str, Outcome]
    details: dict[str, str]
    """What boxes added to their receipts, such as the device that failed."""


@dataclass(frozen=True)
class CommandSummary:
    kind: str
    group: str | None
    first_box: str
    command: object
    counts: dict[Outcome, int]
    failures: dict[str, str | None]
    """The first few boxes that failed, with what they said."""

    @property
    def boxes(self) -> int:
        return sum(self.counts.values())


def find_command(connection: Connection, command_id: str) -> CommandView | None:
    command = connection.execute(select(commands).where(commands.c.id == command_id)).first()
    if command is None:
        return None
    answers = select(deliveries.c.box_id, deliveries.c.outcome, deliveries.c.detail)
    rows = connection.execute(answers.where(deliveries.c.command_id == command_id).order_by("box_id")).all()
    return CommandView(
        id=command_id,
        group=command.group_name,
        command=json.loads(command.payload),
        receipts={row.box_id: row.outcome for row in rows},
        details={row.box_id: row.detail for row in rows if row.detail},
    )


def recent_commands(connection: Connection, limit: int) -> list[CommandSummary]:
    """Newest first."""
    recent = connection.execute(select(commands).order_by(commands.c.issued_at.desc()).limit(limit)).all()
    tally = (
        select(deliveries.c.command_id, deliveries.c.outcome, func.count(), func.min(deliveries.c.box_id))
        .where(deliveries.c.command_id.in_([row.id for row in recent]))
        .group_by(deliveries.c.command_id, deliveries.c.outcome)
    )
    counts: dict[str, dict[str, int]] = defaultdict(dict)
    first_box: dict[str, str] = {}
    for command_id, outcome, count, box_id in connection.execute(tally):
        counts[command_id][outcome] = count
        first_box[command_id] = min(box_id, first_box.get(command_id, box_id))
    return [
        CommandSummary(
            row.kind,
            row.group_name,
            first_box[row.id],
            order_kinds()[row.kind].command_type.decode(row.payload),
            {outcome: counts[row.id][outcome] for outcome in Outcome if outcome in counts[row.id]},
            _failures(connection, row.id) if Outcome.FAILED in counts[row.id] else {},
        )
        for row in recent
    ]


def _failures(connection: Connection, command_id: str) -> dict[str, str | None]:
    failed = select(deliveries.c.box_id, deliveries.c.detail).filter_by(
        command_id=command_id, outcome=Outcome.FAILED
    )
    rows = connection.execute(failed.order_by("box_id").limit(_MOST_FAILURES))
    return {row.box_id: row.detail for row in rows}
