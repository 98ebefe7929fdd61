"""Each box's newest plan with its offers."""

from sqlalchemy import Column, Integer, LargeBinary, Table

from emt_backend.store.boxes import box_key
from emt_backend.store.schema import UtcTime, metadata

flexibility = Table(
    "flexibility",
    metadata,
    box_key(),
    Column("at", UtcTime, nullable=False),
    Column("received_at", UtcTime, nullable=False),
    # Quarter-hours since 1970.
    Column("first_slot", Integer, nullable=False),
    # For each quarter-hour planned, up and down, as little-endian int32: a fleet is summed without parsing.
    Column("power_w", LargeBinary, nullable=False),
    Column("payload", LargeBinary, nullable=False),
)
