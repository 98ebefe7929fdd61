"""One file for each migration. A feature starts its own branch with `down_revision = "fleet_1"`."""
