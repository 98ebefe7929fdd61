"""Joins the branches of release 0.1.0. It changes no table."""

revision = "merge_2"
down_revision = (
    "access_1",
    "alerts_1",
    "cluster_1",
    "dashboard_1",
    "dispatch_1",
    "eebus_1",
    "gateways_1",
    "grid_1",
    "influx_1",
    "prices_1",
    "records_1",
    "tariffs_1",
    "trust_1",
    "updates_1",
)


def upgrade() -> None:
    """Every later migration follows this one in a single line."""
