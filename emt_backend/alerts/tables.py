"""What needs a person's attention, now or in the past."""

from sqlalchemy import JSON, Boolean, Column, ForeignKey, String, Table

from emt_backend.core.schema import UtcTime, metadata

alerts = Table(
    "alerts",
    metadata,
    Column("id", String, primary_key=True),
    Column("kind", String, nullable=False),
    # Null for the backend as a whole.
    Column("box_id", String, ForeignKey("boxes.id", ondelete="CASCADE"), index=True),
    # KIND/BOX while it is open, so that two workers cannot open it twice.
    Column("open_key", String, unique=True, index=True),
    Column("severity", String, nullable=False),
    Column("template", String, nullable=False),
    Column("details", JSON, nullable=False),
    # In the future while the kind's patience lasts.
    Column("raised_at", UtcTime, nullable=False),
    Column("cleared_at", UtcTime, index=True),
    Column("is_unsent", Boolean, nullable=False, index=True),
)
