"""Labels, kinds of groups, the sites' power, devices, plans and history."""

import sqlalchemy as sa
from alembic import op

revision = "dashboard_1"
down_revision = "fleet_1"


def upgrade() -> None:
    op.add_column("boxes", sa.Column("label", sa.String))
    op.add_column("memberships", sa.Column("kind", sa.String, nullable=False, server_default="tag"))
    op.add_column("site_states", sa.Column("power_w", sa.Double))
    op.create_table(
        "device_lists",
        sa.Column("box_id", sa.String, sa.ForeignKey("boxes.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("at", sa.DateTime, nullable=False),
        sa.Column("received_at", sa.DateTime, nullable=False),
        sa.Column("devices", sa.JSON, nullable=False),
    )
    op.create_table(
        "flexibility",
        sa.Column("box_id", sa.String, sa.ForeignKey("boxes.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("at", sa.DateTime, nullable=False),
        sa.Column("received_at", sa.DateTime, nullable=False),
        sa.Column("first_slot", sa.Integer, nullable=False),
        sa.Column("power_w", sa.LargeBinary, nullable=False),
        sa.Column("payload", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "history",
        sa.Column("step_s", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("start_s", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("box_id", sa.String, primary_key=True),
        sa.Column("samples", sa.Integer, nullable=False),
        sa.Column("power_sum_w", sa.Double, nullable=False),
        sa.Column("plan_samples", sa.Integer, nullable=False),
        sa.Column("plan_sum_w", sa.Double, nullable=False),
        sa.Column("limit_w", sa.Double),
        sqlite_with_rowid=False,
    )
