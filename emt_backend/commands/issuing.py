"""Turns an order into a command: checked, stored, then published."""

import logging
from dataclasses import dataclass

from pydantic import ValidationError
from sqlalchemy import Connection, func, select

from clscore.messages.base import new_id
from clscore.messages.commands import Command, Function, FunctionCommand
from clscore.validation import explain
from emt_backend.access.audit import audit
from emt_backend.access.callers import Caller
from emt_backend.boxes.links import holding
from emt_backend.boxes.tables import ALL, boxes, site_states
from emt_backend.commands import coordination
from emt_backend.commands.orders.base import Order, Recipient, decoded
from emt_backend.commands.tables import StoredCommand, add_command, open_rivals, supersede
from emt_backend.core.errors import RuleViolation, name_some
from emt_backend.core.fleet import Fleet, Work
from emt_backend.core.workers import next_issue_time
from steuerbox_web.i18n import N_

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Prepared:
    order: Order
    command: Command
    targets: list[Recipient]


async def issue_command(fleet: Fleet, order: Order, caller: Caller) -> str:
    """Returns the command's id, or raises RuleViolation."""
    command = await fleet.transact(store_and_send, order, caller)
    audience = f"group {order.group}" if order.group else name_some(order.boxes or ["its holders"])
    if order.is_emergency:
        log.warning("emergency measure for %s: %s", audience, command.payload.decode())
    else:
        log.info("command for %s: %.2000s", audience, command.payload.decode())
    return command.id


def prepare(work: Work, order: Order, caller: Caller) -> Prepared:
    """Changes nothing, and makes every check but that of the preventive hours. Raises RuleViolation."""
    order = order.model_copy(update={"party": coordination.party_of(order, caller)})
    order = order.resolved(work.connection, caller)
    if order.until and order.start and order.until <= order.start:
        raise RuleViolation(N_("The end (until) must be later than the start."))
    try:
        command = order.command(new_id(), work.now, caller.name)
    except ValidationError as error:
        raise RuleViolation("%(cause)s", cause="; ".join(explain(error))) from None
    if command.is_over(work.now):
        raise RuleViolation(N_("The end (until) lies in the past."))
    targets = find_targets(work.connection, order, caller)
    coordination.check_minimum(order, command, targets)
    return Prepared(order, command, targets)


def store_and_send(work: Work, order: Order, caller: Caller) -> StoredCommand:
    # First, since its lock lets each issuer see all earlier commands.
    issued_at = next_issue_time(work.connection, work.now)
    prepared = prepare(work, order, caller)
    # Otherwise a receipt or a Hello that another worker is handling could cross this command.
    work.connection.execute(holding(prepared.order.audience())).close()
    message = prepared.command.model_copy(update={"issued_at": issued_at})
    command = StoredCommand(
        message.id,
        order.kind,
        issued_at,
        message.end,
        prepared.order.group,
        order.topic,
        message.encode(),
        message.party,
        caller.name,
    )
    box_ids = [target.box_id for target in prepared.targets]
    preventive = coordination.preventive_at(order, message, prepared.targets)
    add_command(
        work.connection,
        command,
        {box_id: box_id in preventive for box_id in box_ids},
        resend_at=work.now + work.timing.answer,
        is_open=message.kind != Function.REVOKE,
    )
    supersede(work.connection, _ended_by(work.connection, command, message), command.id, work.now)
    if preventive:
        coordination.check_preventive(work.connection, message, work.now)
    audit(work.connection, caller, "command.issue", command.id, kind=order.kind, boxes=len(box_ids))
    for box_id in box_ids:
        work.send(box_id, command.topic, command.payload)
    return command


def _ended_by(connection: Connection, command: StoredCommand, message: Command) -> list[str]:
    if isinstance(message, FunctionCommand) and message.revokes:
        return [message.revokes]
    if message.kind == Function.SCHEDULE:
        return []  # they run side by side, and reading each would make a flood of them quadratic
    rivals = open_rivals(connection, command)
    return [old.id for old in rivals if message.supersedes(decoded(old.kind, old.payload))]


def find_targets(connection: Connection, order: Order, caller: Caller) -> list[Recipient]:
    """A box outside the caller's groups is treated as unknown."""
    minimum_w = func.coalesce(boxes.c.minimum_w, site_states.c.minimum_w)
    query = select(boxes.c.id, minimum_w).outerjoin(site_states).where(order.audience(), caller.sees())
    targets = [Recipient(*row) for row in sorted(connection.execute(query), key=lambda row: row.id)]
    if unknown := set(order.boxes or []) - {target.box_id for target in targets}:
        raise RuleViolation(N_("No box is enrolled as %(boxes)s."), boxes=name_some(sorted(unknown)))
    if not targets and order.group == ALL:
        raise RuleViolation(N_("No box is enrolled yet."))
    if not targets:
        raise RuleViolation(N_("There is no group %(group)s."), group=str(order.group))
    return targets
