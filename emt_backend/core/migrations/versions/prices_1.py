"""Auctioned prices, and what is known of their live sources."""

import sqlalchemy as sa
from alembic import op

revision = "prices_1"
down_revision = "fleet_1"


def upgrade() -> None:
    op.create_table(
        "price_series",
        sa.Column("zone", sa.String, primary_key=True),
        sa.Column("kind", sa.String, primary_key=True),
        sa.Column("revision", sa.Integer, nullable=False),
    )
    op.create_table(
        "price_days",
        sa.Column("zone", sa.String, primary_key=True),
        sa.Column("kind", sa.String, primary_key=True),
        sa.Column("day", sa.Date, primary_key=True),
        sa.Column("intervals", sa.JSON, nullable=False),
        sa.Column("source", sa.String, nullable=False),
    )
    op.create_table(
        "price_sources",
        sa.Column("name", sa.String, primary_key=True),
        sa.Column("fingerprint", sa.String, nullable=False),
        sa.Column("asked_at", sa.DateTime),
        sa.Column("not_before", sa.DateTime),
        sa.Column("backfilled_at", sa.DateTime),
        sa.Column("delivered_at", sa.DateTime),
        sa.Column("failures", sa.Integer, nullable=False),
        sa.Column("problem", sa.String),
    )
