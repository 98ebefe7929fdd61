"""The buffer of the export to InfluxDB."""

import sqlalchemy as sa
from alembic import op

revision = "influx_1"
down_revision = "fleet_1"


def upgrade() -> None:
    op.create_table(
        "influx_outbox",
        sa.Column("at_s", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("part", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("line_count", sa.Integer, nullable=False),
        sa.Column("packed", sa.LargeBinary, nullable=False),
    )
