"""Asks boxes again for the records that are missing."""

from collections import defaultdict
from itertools import pairwise
from typing import Any

from sqlalchemy import Connection, select

from clscore.messages import topics
from clscore.messages.records import WANTED_TOPIC, Missing, RecordsWanted
from clscore.messages.sync import Hello
from emt_backend.billing.tables import record_heads, signed_records
from emt_backend.core.fleet import Arrival, Fleet, Work
from emt_backend.core.schema import upsert

_MOST_GAPS = 3
_TABLE = signed_records.c


def register(fleet: Fleet) -> None:
    fleet.on(topics.HELLO, Hello.decode, _ask_after_hello)


def review_gaps(connection: Connection, box_id: str, journal: str, series: Any) -> tuple[Missing, ...]:
    """Moves the head on, and gives the first gaps."""
    place = {"box_id": box_id, "journal": journal, "series": series}
    whole_to = connection.scalar(select(record_heads.c.whole_to).filter_by(**place)) or 0
    rows = connection.execute(
        select(_TABLE.number, _TABLE.is_settled).filter_by(**place).where(_TABLE.number > whole_to)
    ).all()
    highest = max((row.number for row in rows), default=whole_to)
    held = [whole_to, *sorted({row.number for row in rows if row.is_settled}), highest + 1]
    gaps = [
        Missing(series=series, first=one + 1, last=other - 1)
        for one, other in pairwise(held)
        if other > one + 1
    ]
    upsert(
        connection,
        record_heads,
        [place | {"whole_to": gaps[0].first - 1 if gaps else highest, "highest": highest}],
    )
    return tuple(gaps[:_MOST_GAPS])


def _ask_after_hello(work: Work, arrivals: list[Arrival[Hello]]) -> None:
    """The box may hold records that were acknowledged, and then lost with a restored database."""
    missing: dict[str, dict[str, tuple[Missing, ...]]] = {
        each.box_id: defaultdict(tuple) for each in arrivals
    }
    for head in work.connection.execute(select(record_heads).where(record_heads.c.box_id.in_(missing))).all():
        wanted = missing[head.box_id]
        if head.whole_to < head.highest:
            wanted[head.journal] += review_gaps(work.connection, head.box_id, head.journal, head.series)
        wanted[head.journal] += (Missing(series=head.series, first=min(head.highest + 1, 2**31 - 1)),)
    for box_id, wanted in missing.items():
        message = RecordsWanted(missing=dict(list(wanted.items())[:100]), is_complete=True)
        work.send(box_id, WANTED_TOPIC, message.encode())
