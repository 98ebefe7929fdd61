"""Users, API tokens, sessions, login tries and the audit log. Secrets are held as hashes only."""

from sqlalchemy import JSON, BigInteger, Column, Integer, String, Table

from emt_backend.core.schema import UtcTime, metadata

users = Table(
    "users",
    metadata,
    Column("name", String, primary_key=True),
    Column("password_hash", String, nullable=False),
    Column("role", String, nullable=False),
    Column("groups", JSON, nullable=False),
    Column("created_at", UtcTime, nullable=False),
    Column("logged_in_at", UtcTime),
)

tokens = Table(
    "tokens",
    metadata,
    Column("name", String, primary_key=True),
    Column("sha256", String, nullable=False, unique=True, index=True),
    Column("role", String, nullable=False),
    Column("groups", JSON, nullable=False),
    Column("created_at", UtcTime, nullable=False),
    Column("created_by", String, nullable=False),
    Column("until", UtcTime),
    Column("used_at", UtcTime),
)

sessions = Table(
    "sessions",
    metadata,
    Column("sha256", String, primary_key=True),
    Column("name", String, nullable=False, index=True),
    Column("stamp", String, nullable=False),
    Column("until", UtcTime, nullable=False),
)

login_tries = Table(
    "login_tries",
    metadata,
    Column("ticket", String, primary_key=True),
    Column("at", UtcTime, nullable=False),
    Column("client", String, nullable=False),
    Column("name_sha256", String, nullable=False),
)

installation = Table("installation", metadata, Column("id", String, primary_key=True))
"""One row, with a random name that all workers share."""

audit_log = Table(
    "audit_log",
    metadata,
    Column("id", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
    Column("at", UtcTime, nullable=False),
    Column("actor", String, nullable=False, index=True),
    Column("role", String),
    Column("action", String, nullable=False),
    Column("subject", String, nullable=False, index=True),
    Column("details", JSON, nullable=False),
)
