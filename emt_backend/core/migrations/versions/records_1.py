"""Signed records, keys and drivers."""

import sqlalchemy as sa
from alembic import op

revision = "records_1"
down_revision = "fleet_1"


def _box_key() -> sa.Column[str]:
    key = sa.ForeignKey("boxes.id", ondelete="CASCADE")
    return sa.Column("box_id", sa.String, key, primary_key=True)


def upgrade() -> None:
    op.create_table(
        "signed_records",
        sa.Column("id", sa.BigInteger().with_variant(sa.Integer, "sqlite"), primary_key=True),
        *(sa.Column(name, sa.String, nullable=False) for name in ("box_id", "journal", "series")),
        sa.Column("number", sa.Integer, nullable=False),
        sa.Column("content", sa.LargeBinary, nullable=False),
        *(sa.Column(name, sa.String, nullable=False) for name in ("sha256", "key", "subject")),
        *(
            sa.Column(name, sa.String)
            for name in ("signature", "wallbox_key", "wallbox_transaction", "problem")
        ),
        sa.Column("at", sa.DateTime, nullable=False),
        sa.Column("is_settled", sa.Boolean, nullable=False),
    )
    place = ["box_id", "series", "journal", "number", "sha256"]
    op.create_index("ix_signed_records_place", "signed_records", place, unique=True)
    op.create_table(
        "record_heads",
        *(sa.Column(name, sa.String, primary_key=True) for name in ("box_id", "journal", "series")),
        *(sa.Column(name, sa.Integer, nullable=False) for name in ("whole_to", "highest")),
    )
    op.create_table(
        "box_keys",
        _box_key(),
        sa.Column("state", sa.String, primary_key=True),
        sa.Column("key", sa.String, nullable=False),
    )
    op.create_table("driver_lists", _box_key(), sa.Column("content", sa.Text, nullable=False))
    op.create_table(
        "backend_keys",
        sa.Column("purpose", sa.String, primary_key=True),
        sa.Column("private_pem", sa.Text, nullable=False),
    )
