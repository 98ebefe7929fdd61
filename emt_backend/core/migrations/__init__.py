"""Alembic's environment. It is run by `emt_backend.core.migrate`."""
