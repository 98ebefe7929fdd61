"""Records stored in a batch leave what they would have left one by one."""

import random

import pytest
from sqlalchemy import select

from clscore.messages.records import RECORD_TOPIC, RecordReport
from clscore.times import utc_now
from clslab.fleet.backend import LabBackend
from emt_backend.access.tables import audit_log
from emt_backend.alerts.tables import alerts
from emt_backend.billing import records
from emt_backend.billing.tables import box_keys, record_heads, signed_records
from emt_backend.core.database import open_database
from emt_backend.core.fleet import Arrival, Timing, Work

KEPT = (
    select(*(column for column in signed_records.c if column.name != "id")),
    select(record_heads),
    select(box_keys),
    select(audit_log.c.action, audit_log.c.subject, audit_log.c.details),
    select(alerts.c.box_id, alerts.c.kind).where(alerts.c.cleared_at.is_(None)),
)


def arrivals_with_faults(boxes, chance):
    """Mostly in order, with gaps, repeats, bad signatures and another box's key."""
    arrivals = []
    for box in chance.choices(boxes, k=60):
        box.sign_record()
        packet, _ = box.outbox.popitem()[1]
        report = RecordReport.decode(packet.partition(RECORD_TOPIC.encode())[2])
        good = Arrival(box.id, RECORD_TOPIC, report)
        forged = Arrival(box.id, RECORD_TOPIC, report.model_copy(update={"signature": "00"}))
        stray = Arrival(chance.choice(boxes).id, RECORD_TOPIC, report)
        arrivals += chance.choice([[good]] * 20 + [[], [good, good], [forged, good], [forged], [stray]])
    return arrivals


@pytest.mark.parametrize("seed", range(3))
def test_batches_change_nothing(tmp_path, monkeypatch, seed):
    backend, now = LabBackend(tmp_path, None), utc_now()
    arrivals = arrivals_with_faults(backend.enrol(8), random.Random(seed))

    def outcome(database, batch_size):
        with database.transaction() as connection:
            for first in range(0, len(arrivals), batch_size):
                records.store_records(Work(connection, now, Timing()), arrivals[first : first + batch_size])
            tables = [sorted(map(repr, connection.execute(query))) for query in KEPT]
            connection.rollback()
        return tables

    with open_database(backend.config.database_url()) as database:
        batched = outcome(database, 25)
        monkeypatch.setattr(records, "_append_in_order", lambda work, arrivals, pinned: arrivals)
        assert batched == outcome(database, 1)
    assert len(batched[0]) > 50
