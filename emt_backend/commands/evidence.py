"""Keeps the evidence that boxes report, also after a box's removal, and finds it for those who may see it."""

from datetime import datetime, timedelta

from sqlalchemy import JSON, Column, Connection, Double, Integer, String, Table, delete, or_, select, tuple_

from clscore.messages.evidence import EVIDENCE_TOPIC, KEPT_FOR, EvidenceReport, Intervention, Sample
from emt_backend.access.callers import Caller, Role
from emt_backend.commands.orders.base import may_see_command
from emt_backend.commands.signed_evidence import keep_reports, signatures
from emt_backend.commands.tables import commands, intervention_reports
from emt_backend.core.fleet import Arrival, Fleet, Work
from emt_backend.core.schema import UtcTime, metadata, upsert
from steuerbox_web.evidence import BoxIntervention, Selection

interventions = Table(
    "interventions",
    metadata,
    Column("box_id", String, primary_key=True),
    Column("id", String, primary_key=True),
    Column("revision", Integer, nullable=False),
    Column("command_id", String, nullable=False),
    Column("began_at", UtcTime, nullable=False, index=True),
    Column("released_at", UtcTime),
    # By our clock, so that a box's wrong one cannot shorten the time for which it is kept.
    Column("stored_at", UtcTime, nullable=False, index=True),
    Column("json", String, nullable=False),
)

samples = Table(
    "intervention_samples",
    metadata,
    Column("box_id", String, primary_key=True),
    Column("intervention_id", String, primary_key=True),
    Column("at", UtcTime, primary_key=True),
    Column("power_w", Double),
    Column("doubt", String),
    Column("doubt_cause", JSON),
)


_KEY = tuple_(interventions.c.box_id, interventions.c.id)


def register(fleet: Fleet) -> None:
    fleet.on(EVIDENCE_TOPIC, EvidenceReport.decode, store_reports)
    fleet.every(timedelta(hours=1), lambda: fleet.transact(forget_old))


def store_reports(work: Work, arrivals: list[Arrival[EvidenceReport]]) -> None:
    keys = {(arrival.box_id, arrival.message.intervention.id) for arrival in arrivals}
    known = select(interventions.c.box_id, interventions.c.id, interventions.c.revision).where(_KEY.in_(keys))
    revisions = {(row.box_id, row.id): row.revision for row in work.connection.execute(known)}
    newest, measured = {}, {}
    for arrival in arrivals:
        report, intervention = arrival.message, arrival.message.intervention
        key = arrival.box_id, intervention.id
        if report.revision > revisions.get(key, -1):
            revisions[key] = report.revision
            newest[key] = intervention.model_dump(include={"id", "command_id", "began_at", "released_at"}) | {
                "box_id": arrival.box_id,
                "revision": report.revision,
                "stored_at": work.now,
                "json": intervention.model_dump_json(),
            }
        for sample in report.samples:
            # PostgreSQL takes no NUL in a text.
            row = dict(sample) | {"doubt": sample.doubt and sample.doubt.replace("\0", " ")}
            measured[key, sample.at] = {"box_id": key[0], "intervention_id": key[1], **row}
    upsert(work.connection, interventions, list(newest.values()))
    upsert(work.connection, samples, list(measured.values()))
    keep_reports(work, arrivals)


def forget_old(work: Work) -> None:
    is_old = interventions.c.stored_at < work.now - KEPT_FOR
    old = select(interventions.c.box_id, interventions.c.id).where(is_old)
    for table in samples, intervention_reports:
        work.connection.execute(delete(table).where(tuple_(table.c.box_id, table.c.intervention_id).in_(old)))
    work.connection.execute(delete(interventions).where(is_old))


def find_interventions(
    connection: Connection, caller: Caller, chosen: Selection, limit: int, offset: int
) -> list[BoxIntervention]:
    table = interventions.c
    query = select(table.box_id, table.id, table.json).where(caller.sees(table.box_id))
    if caller.role is Role.MARKET_PARTY:
        query = query.where(table.command_id.in_(select(commands.c.id).where(may_see_command(caller))))
    if chosen.box:
        query = query.where(table.box_id == chosen.box)
    if chosen.id:
        query = query.where(table.id == chosen.id)
    if chosen.start:
        query = query.where(or_(table.released_at.is_(None), table.released_at >= chosen.start))
    if chosen.end:
        query = query.where(table.began_at < chosen.end)
    page = query.order_by(table.began_at.desc(), table.box_id, table.id).limit(limit).offset(offset)
    found = {
        (row.box_id, row.id): Intervention.model_validate_json(row.json) for row in connection.execute(page)
    }
    signed = signatures(connection, list(found))
    return [
        BoxIntervention(box=key[0], signature=signed.get(key, "unsigned"), **dict(intervention))
        for key, intervention in found.items()
    ]


def find_samples(connection: Connection, of: BoxIntervention, start: datetime, limit: int) -> list[Sample]:
    query = select(samples).filter_by(box_id=of.box, intervention_id=of.id)
    rows = connection.execute(query.where(samples.c.at >= start).order_by(samples.c.at).limit(limit))
    return [Sample.model_validate(row, from_attributes=True) for row in rows]
