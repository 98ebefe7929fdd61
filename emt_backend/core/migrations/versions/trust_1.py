"""Certificates, and meter values with their consent."""

import sqlalchemy as sa
from alembic import op

revision = "trust_1"
down_revision = "fleet_1"


def _box_key() -> sa.Column[str]:
    return sa.Column("box_id", sa.String, sa.ForeignKey("boxes.id", ondelete="CASCADE"), primary_key=True)


def upgrade() -> None:
    op.create_table(
        "certificates",
        _box_key(),
        sa.Column("purpose", sa.String, primary_key=True),
        sa.Column("name", sa.String, nullable=False),
        sa.Column("fingerprint", sa.String, nullable=False),
        sa.Column("not_before", sa.DateTime, nullable=False),
        sa.Column("not_after", sa.DateTime, nullable=False, index=True),
    )
    op.create_table(
        "meter_consents",
        _box_key(),
        sa.Column("id", sa.String, primary_key=True),
        sa.Column("position", sa.BigInteger, nullable=False),
        sa.Column("at", sa.DateTime, nullable=False),
        sa.Column("is_given", sa.Boolean, nullable=False),
        sa.Column("wording", sa.Integer, nullable=False),
    )
    op.create_table(
        "meter_values",
        _box_key(),
        sa.Column("at", sa.DateTime, primary_key=True),
        sa.Column("consent_position", sa.BigInteger, nullable=False),
        sa.Column("meter", sa.String, nullable=False),
        sa.Column("import_wh", sa.String),
        sa.Column("export_wh", sa.String),
        sa.Column("is_disturbed", sa.Boolean, nullable=False),
    )
