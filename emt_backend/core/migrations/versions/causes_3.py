"""The code and parameters of a cause, beside its English text."""

import sqlalchemy as sa
from alembic import op

revision = "causes_3"
down_revision = "merge_2"


def upgrade() -> None:
    op.add_column("charger_states", sa.Column("problem_cause", sa.JSON))
    op.add_column("price_sources", sa.Column("problem_cause", sa.JSON))
    op.add_column("deliveries", sa.Column("detail_cause", sa.JSON))
    op.add_column("campaign_boxes", sa.Column("detail_cause", sa.JSON))
