"""The evidence of all boxes. It has no key to `boxes`, since it must outlast a box's removal."""

from sqlalchemy import Column, Double, Integer, String, Table

from emt_backend.store.schema import UtcTime, metadata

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
)
