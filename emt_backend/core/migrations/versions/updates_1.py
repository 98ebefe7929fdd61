"""Releases and update campaigns."""

import sqlalchemy as sa
from alembic import op

revision = "updates_1"
down_revision = "fleet_1"


def upgrade() -> None:
    op.create_table(
        "releases",
        sa.Column("version", sa.String, primary_key=True),
        sa.Column("head", sa.String, nullable=False),
        sa.Column("size", sa.Integer, nullable=False),
        sa.Column("sha256", sa.String, nullable=False),
        sa.Column("key", sa.String, nullable=False),
        sa.Column("uploaded_at", sa.DateTime, nullable=False),
    )
    op.create_table(
        "release_pieces",
        sa.Column(
            "version", sa.String, sa.ForeignKey("releases.version", ondelete="CASCADE"), primary_key=True
        ),
        sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("data", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "campaigns",
        sa.Column("id", sa.String, primary_key=True),
        sa.Column("version", sa.String, nullable=False),
        sa.Column("group", sa.String, nullable=False),
        sa.Column("state", sa.String, nullable=False),
        sa.Column("stages", sa.JSON, nullable=False),
        sa.Column("stage", sa.Integer, nullable=False),
        sa.Column("stage_began_at", sa.DateTime, nullable=False),
        sa.Column("next_stage_at", sa.DateTime),
        sa.Column("pause_minutes", sa.Integer, nullable=False),
        sa.Column("tolerated_failures", sa.Integer, nullable=False),
        sa.Column("accepted_failures", sa.Integer, nullable=False),
        sa.Column("created_by", sa.String, nullable=False),
        sa.Column("created_at", sa.DateTime, nullable=False),
    )
    op.create_table(
        "campaign_boxes",
        sa.Column("box_id", sa.String, sa.ForeignKey("boxes.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("campaign_id", sa.String, sa.ForeignKey("campaigns.id"), primary_key=True, index=True),
        sa.Column("stage", sa.Integer, nullable=False),
        sa.Column("attempt", sa.String, unique=True, index=True),
        sa.Column("state", sa.String, nullable=False),
        sa.Column("detail", sa.String, nullable=False),
        sa.Column("received_bytes", sa.Integer, nullable=False),
        sa.Column("changed_at", sa.DateTime, nullable=False),
    )
