"""Releases, the campaigns that roll them out, and each box's part in one."""

from sqlalchemy import JSON, Column, ForeignKey, Integer, LargeBinary, String, Table

from emt_backend.boxes.tables import box_key
from emt_backend.core.schema import UtcTime, metadata

releases = Table(
    "releases",
    metadata,
    Column("version", String, primary_key=True),
    Column("head", String, nullable=False),
    Column("size", Integer, nullable=False),
    Column("sha256", String, nullable=False),
    Column("key", String, nullable=False),
    Column("uploaded_at", UtcTime, nullable=False),
)

release_pieces = Table(
    "release_pieces",
    metadata,
    Column("version", String, ForeignKey("releases.version", ondelete="CASCADE"), primary_key=True),
    Column("number", Integer, primary_key=True, autoincrement=False),
    Column("data", LargeBinary, nullable=False),
)

campaigns = Table(
    "campaigns",
    metadata,
    Column("id", String, primary_key=True),
    # No foreign key: the history outlives the bundle.
    Column("version", String, nullable=False),
    Column("group", String, nullable=False),
    Column("state", String, nullable=False),
    Column("stages", JSON, nullable=False),
    Column("stage", Integer, nullable=False),
    Column("stage_began_at", UtcTime, nullable=False),
    Column("next_stage_at", UtcTime),
    Column("pause_minutes", Integer, nullable=False),
    Column("tolerated_failures", Integer, nullable=False),
    # Failures that an operator has seen and resumed over.
    Column("accepted_failures", Integer, nullable=False),
    Column("created_by", String, nullable=False),
    Column("created_at", UtcTime, nullable=False),
)

campaign_boxes = Table(
    "campaign_boxes",
    metadata,
    box_key(),
    Column("campaign_id", String, ForeignKey("campaigns.id"), primary_key=True, index=True),
    Column("stage", Integer, nullable=False),
    # New with each offer.
    Column("attempt", String, unique=True, index=True),
    Column("state", String, nullable=False),
    Column("detail", String, nullable=False),
    Column("detail_cause", JSON(none_as_null=True)),
    Column("received_bytes", Integer, nullable=False),
    Column("changed_at", UtcTime, nullable=False),
)
