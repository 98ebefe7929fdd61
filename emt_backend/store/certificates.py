"""The certificates on each box's way here."""

from sqlalchemy import Column, Connection, String, Table, select

from emt_backend.store.boxes import box_key
from emt_backend.store.schema import UtcTime, metadata

certificates = Table(
    "certificates",
    metadata,
    box_key(),
    Column("purpose", String, primary_key=True),
    Column("name", String, nullable=False),
    Column("fingerprint", String, nullable=False),
    Column("not_before", UtcTime, nullable=False),
    Column("not_after", UtcTime, nullable=False, index=True),
)


def boxes_without(connection: Connection, emt_fingerprint: str) -> list[str]:
    """Those whose gateway last accepted another certificate of ours."""
    chosen = (certificates.c.purpose == "emt") & (certificates.c.fingerprint != emt_fingerprint)
    return list(connection.scalars(select(certificates.c.box_id).where(chosen).order_by("box_id")))
