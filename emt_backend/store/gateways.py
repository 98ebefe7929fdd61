"""Who administers each gateway, and what was ordered for each box's channel."""

from sqlalchemy import JSON, Column, Connection, Double, LargeBinary, String, Table, select

from emt_backend.store.boxes import box_key
from emt_backend.store.schema import UtcTime, metadata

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
