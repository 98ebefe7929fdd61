"""Gateways' administrators, boxes' channels and certificates, and the meter values that customers share."""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Connection,
    Double,
    Integer,
    LargeBinary,
    String,
    Table,
    select,
)

from emt_backend.boxes.tables import box_key
from emt_backend.core.schema import UtcTime, metadata

gateways = Table(
    "gateways",
    metadata,
    Column("id", String, primary_key=True),
    Column("administrator", String, nullable=False, index=True),
    # When a change was recorded that ended the gateway's profiles.
    Column("changed_at", UtcTime),
)

channels = Table(
    "channels",
    metadata,
    box_key(),
    Column("terms", JSON, nullable=False),
    Column("box_certificate", LargeBinary),
    Column("proxy_profile", String),
    # No request goes to the administrator before this time.
    Column("ask_at", UtcTime, nullable=False),
    Column("pause_s", Double, nullable=False),
    Column("renew_at", UtcTime),
    # The administrator's last word; no result means that it could not be asked.
    Column("answered_at", UtcTime),
    Column("result", String),
    Column("detail", String),
)


def administrator_of(connection: Connection, gateway_id: str) -> str | None:
    name: str | None = connection.scalar(select(gateways.c.administrator).where(gateways.c.id == gateway_id))
    return name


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
