"""Each box's offers, the accepted requests for power, and the feeders whose limit is shared."""

from sqlalchemy import JSON, Column, Double, ForeignKey, Integer, LargeBinary, String, Table

from emt_backend.boxes.tables import box_key
from emt_backend.core.schema import UtcTime, metadata

dispatches = Table(
    "dispatches",
    metadata,
    Column("id", String, primary_key=True),
    Column("created_at", UtcTime, nullable=False, index=True),
    Column("sender", String, nullable=False),
    # The groups that the sender was limited to, which also bound the boxes that make up for others.
    Column("sender_groups", JSON(none_as_null=True)),
    Column("group_name", String, nullable=False),
    Column("until", UtcTime, nullable=False, index=True),
    Column("cancelled_at", UtcTime),
    Column("accepted_w", Double, nullable=False),
    Column("delivered_w", Double),
    # Counts changes, so that one worked out from an older state is not stored.
    Column("revision", Integer, nullable=False),
    # JSON. The course holds the format's version.
    Column("request", LargeBinary, nullable=False),
    Column("baselines", LargeBinary, nullable=False),
    Column("course", LargeBinary, nullable=False),
)

dispatch_holds = Table(
    "dispatch_holds",
    metadata,
    box_key(),
    Column("until", UtcTime, nullable=False),
)

feeder_limits = Table(
    "feeder_limits",
    metadata,
    Column("feeder", String, primary_key=True),
    Column("limit_w", Double, nullable=False),
    Column("until", UtcTime),
    Column("sender", String, nullable=False),
)

feeder_shares = Table(
    "feeder_shares",
    metadata,
    box_key(),
    Column("feeder", String, nullable=False, index=True),
    Column("command_id", String, ForeignKey("commands.id"), nullable=False),
    Column("share_w", Double, nullable=False),
    # The most that the box may keep to until it has confirmed this command.
    Column("held_w", Double, nullable=False),
)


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
