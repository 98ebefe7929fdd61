"""What boxes have signed, their keys, and their drivers. Records outlast a box's removal."""

from sqlalchemy import BigInteger, Boolean, Column, Index, Integer, LargeBinary, String, Table, Text

from emt_backend.boxes.tables import box_key
from emt_backend.core.schema import UtcTime, metadata

signed_records = Table(
    "signed_records",
    metadata,
    Column("id", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    Column("box_id", String, nullable=False),
    # For a receipt, its command.
    Column("journal", String, nullable=False),
    Column("series", String, nullable=False),
    Column("number", Integer, nullable=False),
    # Of all that arrived, so that a good copy and a bad one stand side by side.
    Column("sha256", String, nullable=False),
    # UTF-8. PostgreSQL's text cannot hold every character.
    Column("content", LargeBinary, nullable=False),
    Column("key", String, nullable=False),
    Column("signature", String),
    Column("wallbox_key", String),
    Column("wallbox_transaction", String),
    Column("at", UtcTime, nullable=False),
    # A charge's driver, or an entry's kind.
    Column("subject", String, nullable=False),
    # Null once verified.
    Column("problem", String),
    # False for a bad one that is still being asked for again.
    Column("is_settled", Boolean, nullable=False),
    Index("ix_signed_records_place", "box_id", "series", "journal", "number", "sha256", unique=True),
)

record_heads = Table(
    "record_heads",
    metadata,
    Column("box_id", String, primary_key=True),
    Column("journal", String, primary_key=True),
    Column("series", String, primary_key=True),
    # Nothing is missing up to this number.
    Column("whole_to", Integer, nullable=False),
    Column("highest", Integer, nullable=False),
)

box_keys = Table(
    "box_keys",
    metadata,
    box_key(),
    # pinned, or offered for the last other key that the box has shown.
    Column("state", String, primary_key=True),
    Column("key", String, nullable=False),
)

driver_lists = Table(
    "driver_lists",
    metadata,
    box_key(),
    # A DriverList as JSON, which carries its own format version.
    Column("content", Text, nullable=False),
)

backend_keys = Table(
    "backend_keys",
    metadata,
    Column("purpose", String, primary_key=True),
    Column("private_pem", Text, nullable=False),
)
