"""The gateways' administrators, and the boxes' channels."""

import sqlalchemy as sa
from alembic import op

revision = "gateways_1"
down_revision = "fleet_1"


def upgrade() -> None:
    op.create_table(
        "gateways",
        sa.Column("id", sa.String, primary_key=True),
        sa.Column("administrator", sa.String, nullable=False, index=True),
        sa.Column("changed_at", sa.DateTime),
    )
    op.create_table(
        "channels",
        sa.Column("box_id", sa.String, sa.ForeignKey("boxes.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("terms", sa.JSON, nullable=False),
        sa.Column("box_certificate", sa.LargeBinary),
        sa.Column("proxy_profile", sa.String),
        sa.Column("ask_at", sa.DateTime, nullable=False),
        sa.Column("pause_s", sa.Double, nullable=False),
        sa.Column("renew_at", sa.DateTime),
        sa.Column("answered_at", sa.DateTime),
        sa.Column("result", sa.String),
        sa.Column("detail", sa.String),
    )
