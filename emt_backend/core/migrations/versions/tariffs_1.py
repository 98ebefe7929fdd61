"""Tariffs and their assignment to boxes."""

import sqlalchemy as sa
from alembic import op

revision = "tariffs_1"
down_revision = "fleet_1"


def upgrade() -> None:
    op.create_table(
        "tariffs", sa.Column("id", sa.String, primary_key=True), sa.Column("content", sa.Text, nullable=False)
    )
    op.create_table(
        "tariff_assignments",
        sa.Column("box_id", sa.String, sa.ForeignKey("boxes.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("valid_from", sa.DateTime, primary_key=True),
        sa.Column("tariff_id", sa.String, sa.ForeignKey("tariffs.id"), nullable=False, index=True),
        sa.Column("made_at", sa.DateTime, nullable=False),
    )
