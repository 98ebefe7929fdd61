"""Each box's power over time, in steps of several lengths.

Time comes first in the key, so that a minute's samples land side by side and old ones go in one sweep.
"""

from sqlalchemy import BigInteger, Column, Double, Integer, String, Table

from emt_backend.store.schema import metadata

history = Table(
    "history",
    metadata,
    Column("step_s", Integer, primary_key=True, autoincrement=False),
    Column("start_s", BigInteger, primary_key=True, autoincrement=False),
    # No foreign key: it would need a second index, with a scattered write for every box and minute.
    Column("box_id", String, primary_key=True),
    Column("samples", Integer, nullable=False),
    Column("power_sum_w", Double, nullable=False),
    Column("plan_samples", Integer, nullable=False),
    Column("plan_sum_w", Double, nullable=False),
    # The lowest that held.
    Column("limit_w", Double),
    sqlite_with_rowid=False,
)
