"""Alerts, and the turns of jobs."""

import sqlalchemy as sa
from alembic import op

revision = "alerts_1"
down_revision = "fleet_1"


def upgrade() -> None:
    op.create_table(
        "alerts",
        sa.Column("id", sa.String, primary_key=True),
        sa.Column("kind", sa.String, nullable=False),
        sa.Column("box_id", sa.String, sa.ForeignKey("boxes.id", ondelete="CASCADE"), index=True),
        sa.Column("open_key", sa.String, unique=True, index=True),
        sa.Column("severity", sa.String, nullable=False),
        sa.Column("template", sa.String, nullable=False),
        sa.Column("details", sa.JSON, nullable=False),
        sa.Column("raised_at", sa.DateTime, nullable=False),
        sa.Column("cleared_at", sa.DateTime, index=True),
        sa.Column("is_unsent", sa.Boolean, nullable=False, index=True),
    )
    op.create_table(
        "turns",
        sa.Column("name", sa.String, primary_key=True),
        sa.Column("next_at", sa.DateTime, nullable=False),
        sa.Column("failures", sa.Integer, nullable=False),
    )
