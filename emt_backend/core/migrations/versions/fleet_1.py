"""Boxes, their live state, commands and documents."""

import sqlalchemy as sa
from alembic import op

revision = "fleet_1"
down_revision = None


def upgrade() -> None:
    _create_boxes()
    _create_live_state()
    _create_commands()
    _create_documents()


def _box_key() -> sa.Column[str]:
    box = sa.ForeignKey("boxes.id", ondelete="CASCADE")
    return sa.Column("box_id", sa.String, box, primary_key=True)


def _create_boxes() -> None:
    op.create_table(
        "boxes",
        sa.Column("id", sa.String, primary_key=True),
        sa.Column("gateway_id", sa.String, nullable=False, index=True),
        sa.Column("secret_sha256", sa.String, nullable=False),
        sa.Column("minimum_w", sa.Double),
    )
    op.create_table(
        "memberships", _box_key(), sa.Column("group_name", sa.String, primary_key=True, index=True)
    )


def _create_live_state() -> None:
    op.create_table(
        "links",
        _box_key(),
        sa.Column("seen_at", sa.DateTime),
        sa.Column("online_until", sa.DateTime),
        sa.Column("greeted_at", sa.DateTime),
        sa.Column("asked_at", sa.DateTime),
        sa.Column("software", sa.String),
    )
    op.create_table(
        "site_states",
        _box_key(),
        sa.Column("at", sa.DateTime, nullable=False),
        sa.Column("received_at", sa.DateTime, nullable=False),
        sa.Column("light", sa.String, nullable=False),
        sa.Column("limit_w", sa.Double),
        sa.Column("until", sa.DateTime),
        sa.Column("minimum_w", sa.Double),
        sa.Column("chargers", sa.JSON, nullable=False),
    )
    op.create_table(
        "charger_states",
        _box_key(),
        sa.Column("name", sa.String, primary_key=True),
        sa.Column("at", sa.DateTime, nullable=False),
        sa.Column("received_at", sa.DateTime, nullable=False),
        sa.Column("online", sa.Boolean, nullable=False),
        sa.Column("plugged", sa.Boolean),
        sa.Column("power_w", sa.Double),
        sa.Column("allowed_a", sa.Double, nullable=False),
        sa.Column("reason", sa.String, nullable=False),
        sa.Column("problem", sa.String),
    )


def _create_commands() -> None:
    clock = op.create_table(
        "issue_clock",
        sa.Column("id", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("last_us", sa.BigInteger, nullable=False),
    )
    op.bulk_insert(clock, [{"id": 1, "last_us": 0}])
    op.create_table(
        "commands",
        sa.Column("id", sa.String, primary_key=True),
        sa.Column("kind", sa.String, nullable=False),
        sa.Column("issued_at", sa.DateTime, nullable=False, index=True),
        sa.Column("until", sa.DateTime),
        sa.Column("group_name", sa.String),
        sa.Column("topic", sa.String, nullable=False),
        sa.Column("payload", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "deliveries",
        sa.Column("command_id", sa.String, sa.ForeignKey("commands.id"), primary_key=True),
        _box_key(),
        sa.Column("outcome", sa.String, nullable=False),
        sa.Column("step", sa.Integer, nullable=False),
        sa.Column("at", sa.DateTime, nullable=False),
        sa.Column("detail", sa.String),
        sa.Column("resend_at", sa.DateTime, index=True),
        sa.Column("ends_at", sa.DateTime, index=True),
        sa.Column("is_open", sa.Boolean, nullable=False),
        sa.Column("superseded_by", sa.String),
        sa.Index("ix_deliveries_box_id_is_open", "box_id", "is_open"),
    )


def _create_documents() -> None:
    op.create_table(
        "documents",
        sa.Column("audience", sa.String, primary_key=True),
        sa.Column("topic", sa.String, primary_key=True),
        sa.Column("issued_at", sa.DateTime, nullable=False),
        sa.Column("content_sha256", sa.String, nullable=False),
        sa.Column("payload", sa.LargeBinary, nullable=False),
    )
