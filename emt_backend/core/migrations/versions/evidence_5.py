"""Each report of evidence as its box signed it."""

import sqlalchemy as sa
from alembic import op

revision = "evidence_5"
down_revision = "evidence_4"


def upgrade() -> None:
    op.create_table(
        "intervention_reports",
        sa.Column("box_id", sa.String, primary_key=True),
        sa.Column("intervention_id", sa.String, primary_key=True),
        sa.Column("revision", sa.Integer, primary_key=True),
        sa.Column("sha256", sa.String, primary_key=True),
        sa.Column("text", sa.String, nullable=False),
        sa.Column("signature", sa.String),
        sa.Column("key", sa.String),
        sa.Column("problem", sa.String),
    )
