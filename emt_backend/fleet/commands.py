"""Turns an order into a command: checked, stored, then published."""

import logging

from sqlalchemy import Connection, func, select

from clscore.messages.base import new_id
from emt_backend.fleet.core import Fleet, Work
from emt_backend.fleet.orders.base import Order, Refusal, Target, name_some
from emt_backend.store.boxes import ALL, boxes, in_group
from emt_backend.store.clock import next_issue_time
from emt_backend.store.commands import StoredCommand, add_command, open_rivals, supersede
from emt_backend.store.status import site_states
from steuerbox_web.i18n import N_

log = logging.getLogger(__name__)


async def issue_command(fleet: Fleet, order: Order) -> str:
    """Returns the command's id, or raises Refusal."""
    command = await fleet.transact(store_and_send, order)
    audience = f"group {order.group}" if order.group else name_some(order.boxes or [])
    if order.is_emergency:
        log.warning("emergency measure for %s: %s", audience, command.payload.decode())
    else:
        log.info("command for %s: %s", audience, command.payload.decode())
    return command.id


def store_and_send(work: Work, order: Order) -> StoredCommand:
    if order.until and order.until <= work.now:
        raise Refusal(N_("The end (until) lies in the past."))
    if order.until and order.start and order.until <= order.start:
        raise Refusal(N_("The end (until) must be later than the start."))
    targets = find_targets(work.connection, order)
    order.check(targets)

    command_id, issued_at = new_id(), next_issue_time(work.connection, work.now)
    message = order.command(command_id, issued_at)
    command = StoredCommand(
        command_id, order.kind, issued_at, order.until, order.group, order.topic, message.encode()
    )
    box_ids = [target.box_id for target in targets]
    add_command(work.connection, command, box_ids, resend_at=work.now + work.timing.answer)
    rivals = open_rivals(work.connection, command)
    ended = [old.id for old in rivals if message.supersedes(type(order).command_type.decode(old.payload))]
    supersede(work.connection, ended, command_id, work.now)
    for box_id in box_ids:
        work.send(box_id, command.topic, command.payload)
    return command


def find_targets(connection: Connection, order: Order) -> list[Target]:
    chosen = in_group(order.group) if order.group else boxes.c.id.in_(order.boxes or [])
    minimum_w = func.coalesce(boxes.c.minimum_w, site_states.c.minimum_w)
    rows = connection.execute(select(boxes.c.id, minimum_w).outerjoin(site_states).where(chosen))
    targets = [Target(*row) for row in sorted(rows, key=lambda row: row.id)]
    if unknown := set(order.boxes or []) - {target.box_id for target in targets}:
        raise Refusal(N_("No box is enrolled as %(boxes)s."), boxes=name_some(sorted(unknown)))
    if not targets and order.group == ALL:
        raise Refusal(N_("No box is enrolled yet."))
    if not targets:
        raise Refusal(N_("There is no group %(group)s."), group=str(order.group))
    return targets
