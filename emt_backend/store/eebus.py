"""What each box has last said about its EEBUS devices."""

from sqlalchemy import Column, LargeBinary, Table

from emt_backend.store.boxes import box_key
from emt_backend.store.schema import UtcTime, metadata

eebus_states = Table(
    "eebus_states",
    metadata,
    box_key(),
    Column("at", UtcTime, nullable=False),
    Column("received_at", UtcTime, nullable=False),
    Column("payload", LargeBinary, nullable=False),
)
