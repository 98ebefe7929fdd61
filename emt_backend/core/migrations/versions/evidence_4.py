"""Why a sample of the evidence is in doubt."""

import sqlalchemy as sa
from alembic import op

revision = "evidence_4"
down_revision = "causes_3"


def upgrade() -> None:
    op.add_column("intervention_samples", sa.Column("doubt", sa.String))
    op.add_column("intervention_samples", sa.Column("doubt_cause", sa.JSON))
