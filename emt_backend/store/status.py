"""The last status of each site and wallbox. `at` is by the box's clock, `received_at` by ours."""

from sqlalchemy import JSON, Boolean, Column, Double, String, Table

from emt_backend.store.boxes import box_key
from emt_backend.store.schema import UtcTime, metadata

site_states = Table(
    "site_states",
    metadata,
    box_key(),
    Column("at", UtcTime, nullable=False),
    Column("received_at", UtcTime, nullable=False),
    Column("light", String, nullable=False),
    Column("limit_w", Double),
    Column("until", UtcTime),
    Column("minimum_w", Double),
    Column("chargers", JSON, nullable=False),
    Column("power_w", Double),
    Column("controllable_w", Double),
)

device_lists = Table(
    "device_lists",
    metadata,
    box_key(),
    Column("at", UtcTime, nullable=False),
    Column("received_at", UtcTime, nullable=False),
    Column("devices", JSON, nullable=False),
)

charger_states = Table(
    "charger_states",
    metadata,
    box_key(),
    Column("name", String, primary_key=True),
    Column("at", UtcTime, nullable=False),
    Column("received_at", UtcTime, nullable=False),
    Column("online", Boolean, nullable=False),
    Column("plugged", Boolean),
    Column("power_w", Double),
    Column("allowed_a", Double, nullable=False),
    Column("reason", String, nullable=False),
    Column("problem", String),
)
