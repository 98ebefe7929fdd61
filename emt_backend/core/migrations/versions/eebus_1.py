"""The boxes' EEBUS devices."""

import sqlalchemy as sa
from alembic import op

revision = "eebus_1"
down_revision = "fleet_1"


def upgrade() -> None:
    op.create_table(
        "eebus_states",
        sa.Column("box_id", sa.String, sa.ForeignKey("boxes.id", ondelete="CASCADE"), primary_key=True),
        sa.Column("at", sa.DateTime, nullable=False),
        sa.Column("received_at", sa.DateTime, nullable=False),
        sa.Column("payload", sa.LargeBinary, nullable=False),
    )
