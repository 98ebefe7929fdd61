"""Meter values that customers have agreed to share, and the record of that consent."""

from sqlalchemy import BigInteger, Boolean, Column, Integer, String, Table

from emt_backend.store.boxes import box_key
from emt_backend.store.schema import UtcTime, metadata

meter_consents = Table(
    "meter_consents",
    metadata,
    box_key(),
    Column("id", String, primary_key=True),
    Column("position", BigInteger, nullable=False),
    Column("at", UtcTime, nullable=False),
    Column("is_given", Boolean, nullable=False),
    Column("wording", Integer, nullable=False),
)

meter_values = Table(
    "meter_values",
    metadata,
    box_key(),
    Column("at", UtcTime, primary_key=True),
    Column("consent_position", BigInteger, nullable=False),
    Column("meter", String, nullable=False),
    # Decimals as text: SQLite would make floats of them.
    Column("import_wh", String),
    Column("export_wh", String),
    Column("is_disturbed", Boolean, nullable=False),
)
