"""Keeps each box's plan and offers, and adds them up."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import chain

import numpy as np
from sqlalchemy import ColumnElement, Connection, LargeBinary, case, func, select

from clscore.messages.flexibility import FLEXIBILITY, Flexibility
from clscore.times import QUARTER_HOUR, quarter_start
from emt_backend.boxes.links import links
from emt_backend.boxes.status import store_newest
from emt_backend.boxes.tables import boxes
from emt_backend.core.fleet import Arrival, Fleet, Work
from emt_backend.dispatch.tables import flexibility

_SLOT = struct.Struct("<3i")


@dataclass(frozen=True)
class SlotTotal:
    start: datetime
    boxes: int
    """Those whose plan reaches this quarter-hour."""
    planned_w: int
    up_w: int
    down_w: int

    def covers(self, moment: datetime) -> bool:
        return self.start <= moment < self.start + QUARTER_HOUR


def register(fleet: Fleet) -> None:
    fleet.on(FLEXIBILITY, Flexibility.decode, store_reports)


def store_reports(work: Work, arrivals: list[Arrival[Flexibility]]) -> None:
    def columns(arrival: Arrival[Flexibility]) -> dict[str, object]:
        report = arrival.message
        slots = zip(report.planned_w, report.up.power_w, report.down.power_w, strict=True)
        packed = struct.pack(f"<{3 * len(report.planned_w)}i", *chain.from_iterable(slots))
        return {"first_slot": _slot_number(report.start), "power_w": packed, "payload": report.encode()}

    store_newest(work, flexibility, arrivals, columns)


def read_reports(connection: Connection, chosen: ColumnElement[bool]) -> dict[str, Flexibility]:
    """The last report of each chosen box, online or not."""
    rows = connection.execute(select(boxes.c.id, flexibility.c.payload).join(flexibility).where(chosen))
    return {box_id: Flexibility.decode(payload) for box_id, payload in rows}


def slots_of(report: Flexibility) -> list[SlotTotal]:
    slots = zip(report.planned_w, report.up.power_w, report.down.power_w, strict=True)
    return [SlotTotal(report.start + index * QUARTER_HOUR, 1, *watts) for index, watts in enumerate(slots)]


def planned_now(connection: Connection, now: datetime, chosen: ColumnElement[bool]) -> dict[str, int]:
    """Watts, for each online box whose plan covers this moment."""
    return {box_id: _SLOT.unpack(packed)[0] for box_id, _, packed in _windows(connection, now, 1, chosen)}


def sum_plans(
    connection: Connection, now: datetime, count: int, chosen: ColumnElement[bool]
) -> list[SlotTotal]:
    """Over the online boxes, from the present quarter-hour on."""
    sums, covering = np.zeros(3 * count, np.int64), np.zeros(count, np.int64)
    for _, first, packed in _windows(connection, now, count, chosen):
        watts = np.frombuffer(packed, "<i4")
        sums[3 * first : 3 * first + len(watts)] += watts
        covering[first : first + len(watts) // 3] += 1
    return [
        SlotTotal(quarter_start(now) + index * QUARTER_HOUR, int(covering[index]), *watts)
        for index, watts in enumerate(sums.reshape(count, 3).tolist())
    ]


def _slot_number(moment: datetime) -> int:
    return int(moment.timestamp() // QUARTER_HOUR.total_seconds())


def _windows(
    connection: Connection, now: datetime, count: int, chosen: ColumnElement[bool]
) -> Iterator[tuple[str, int, bytes]]:
    """Box id, the first of the `count` slots that its plan covers, and the packed slots from there on."""
    ahead = flexibility.c.first_slot - _slot_number(now)
    first, skipped = case((ahead > 0, ahead), else_=0), case((ahead < 0, -ahead), else_=0)
    window = func.substr(
        flexibility.c.power_w, skipped * _SLOT.size + 1, (count - first) * _SLOT.size, type_=LargeBinary
    )
    query = select(boxes.c.id, first, window).select_from(boxes.join(links).join(flexibility))
    rows = connection.execute(query.where(chosen, links.c.online_until > now, ahead < count))
    return ((box_id, index, packed) for box_id, index, packed in rows.all() if packed)
