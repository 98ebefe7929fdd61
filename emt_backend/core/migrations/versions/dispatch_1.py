"""Dispatches, feeder limits, and what each site's controllable devices draw."""

import sqlalchemy as sa
from alembic import op

revision = "dispatch_1"
down_revision = "fleet_1"


def _box_key() -> sa.Column[str]:
    return sa.Column("box_id", sa.String, sa.ForeignKey("boxes.id", ondelete="CASCADE"), primary_key=True)


def upgrade() -> None:
    op.add_column("site_states", sa.Column("controllable_w", sa.Double))
    op.create_table(
        "dispatches",
        sa.Column("id", sa.String, primary_key=True),
        sa.Column("created_at", sa.DateTime, nullable=False, index=True),
        sa.Column("sender", sa.String, nullable=False),
        sa.Column("sender_groups", sa.JSON),
        sa.Column("group_name", sa.String, nullable=False),
        sa.Column("until", sa.DateTime, nullable=False, index=True),
        sa.Column("cancelled_at", sa.DateTime),
        sa.Column("accepted_w", sa.Double, nullable=False),
        sa.Column("delivered_w", sa.Double),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("request", sa.LargeBinary, nullable=False),
        sa.Column("baselines", sa.LargeBinary, nullable=False),
        sa.Column("course", sa.LargeBinary, nullable=False),
    )
    op.create_table("dispatch_holds", _box_key(), sa.Column("until", sa.DateTime, nullable=False))
    op.create_table(
        "feeder_limits",
        sa.Column("feeder", sa.String, primary_key=True),
        sa.Column("limit_w", sa.Double, nullable=False),
        sa.Column("until", sa.DateTime),
        sa.Column("sender", sa.String, nullable=False),
    )
    op.create_table(
        "feeder_shares",
        _box_key(),
        sa.Column("feeder", sa.String, nullable=False, index=True),
        sa.Column("command_id", sa.String, sa.ForeignKey("commands.id"), nullable=False),
        sa.Column("share_w", sa.Double, nullable=False),
        sa.Column("held_w", sa.Double, nullable=False),
    )
