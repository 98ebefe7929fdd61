"""What a command would touch, before it is sent."""

from dataclasses import dataclass

from sqlalchemy import select

from clscore.messages.commands import Command
from emt_backend.access.callers import Caller
from emt_backend.boxes.live import FLEET, Live
from emt_backend.boxes.tables import boxes
from emt_backend.commands.issuing import prepare, store_and_send
from emt_backend.commands.orders.base import Order
from emt_backend.core.fleet import Work


@dataclass(frozen=True)
class Preview:
    command: Command
    boxes: int
    online: int
    power_w: float | None
    """What these sites draw now."""
    controllable_w: float
    """The part of it that their wallboxes, loads and batteries draw."""
    above_limit: int
    """At how many sites those draw more than the command allows."""
    reduction_w: float | None
    """By how much. None if the command does not limit consumption."""


def preview(work: Work, order: Order, caller: Caller) -> Preview:
    """Stores and sends nothing. Raises Refusal wherever sending would."""
    with work.connection.begin_nested() as trial:
        store_and_send(Work(work.connection, work.now, work.timing), order, caller)
        trial.rollback()
    prepared, live = prepare(work, order, caller), Live(work.now, work.timing.silence)
    # A site's cap depends on its minimum alone, and a fleet has few different ones.
    alike = {target.minimum_w: target for target in prepared.targets}
    caps_w = {minimum_w: prepared.order.cap_w(target) for minimum_w, target in alike.items()}
    cap_of = {target.box_id: caps_w[target.minimum_w] for target in prepared.targets}
    query = select(boxes.c.id, live.power_w, live.controllable_w).select_from(FLEET)
    rows = work.connection.execute(query.where(live.is_online, prepared.order.audience()))
    online = [
        (power_w, drawn_w or 0.0, cap_of[box_id]) for box_id, power_w, drawn_w in rows if box_id in cap_of
    ]
    known_w = [power_w for power_w, _, _ in online if power_w is not None]
    excess_w = [drawn_w - cap_w for _, drawn_w, cap_w in online if cap_w is not None and drawn_w > cap_w]
    return Preview(
        prepared.command,
        boxes=len(cap_of),
        online=len(online),
        power_w=sum(known_w) if known_w else None,
        controllable_w=sum(drawn_w for _, drawn_w, _ in online),
        above_limit=len(excess_w),
        reduction_w=sum(excess_w) if set(caps_w.values()) != {None} else None,
    )
