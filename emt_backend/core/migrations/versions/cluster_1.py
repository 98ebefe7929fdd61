"""The workers of a cluster."""

import sqlalchemy as sa
from alembic import op

revision = "cluster_1"
down_revision = "fleet_1"


def upgrade() -> None:
    op.create_table(
        "workers",
        sa.Column("id", sa.String, primary_key=True),
        sa.Column("alive_until", sa.DateTime, nullable=False),
    )
