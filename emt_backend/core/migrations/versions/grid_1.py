"""The parties behind commands, and the evidence."""

import sqlalchemy as sa
from alembic import op

revision = "grid_1"
down_revision = "fleet_1"


def upgrade() -> None:
    op.add_column("commands", sa.Column("party", sa.String, nullable=False, server_default="grid"))
    op.add_column("commands", sa.Column("sender", sa.String))
    op.create_index("ix_deliveries_command_id_is_open", "deliveries", ["command_id", "is_open"])
    op.add_column("deliveries", sa.Column("outranked_by", sa.String))
    op.add_column(
        "deliveries", sa.Column("is_preventive", sa.Boolean, nullable=False, server_default=sa.false())
    )
    op.create_table(
        "interventions",
        sa.Column("box_id", sa.String, primary_key=True),
        sa.Column("id", sa.String, primary_key=True),
        sa.Column("revision", sa.Integer, nullable=False),
        sa.Column("command_id", sa.String, nullable=False),
        sa.Column("began_at", sa.DateTime, nullable=False, index=True),
        sa.Column("released_at", sa.DateTime),
        sa.Column("stored_at", sa.DateTime, nullable=False, index=True),
        sa.Column("json", sa.String, nullable=False),
    )
    op.create_table(
        "intervention_samples",
        sa.Column("box_id", sa.String, primary_key=True),
        sa.Column("intervention_id", sa.String, primary_key=True),
        sa.Column("at", sa.DateTime, primary_key=True),
        sa.Column("power_w", sa.Double),
    )
