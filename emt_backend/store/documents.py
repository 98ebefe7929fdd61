"""The newest document on each topic, for one box or for all."""

from sqlalchemy import Column, LargeBinary, String, Table

from emt_backend.store.schema import UtcTime, metadata

EVERY_BOX = "*"

documents = Table(
    "documents",
    metadata,
    # A box id, or EVERY_BOX.
    Column("audience", String, primary_key=True),
    Column("topic", String, primary_key=True),
    Column("issued_at", UtcTime, nullable=False),
    Column("content_sha256", String, nullable=False),
    Column("payload", LargeBinary, nullable=False),
)
