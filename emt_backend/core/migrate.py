"""Brings a database up to this release."""

from collections.abc import Collection
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, func, select

from clscore import __version__
from clscore.errors import Failure

_ADVISORY_LOCK = 0x454D54


def revisions_of(connection: Connection) -> tuple[str, ...]:
    """Empty for a database that the backend has never used."""
    return MigrationContext.configure(connection).get_current_heads()


def migrate(connection: Connection, name: str, revisions: Collection[str] = ("heads",)) -> None:
    if connection.dialect.name == "postgresql":
        # Several workers may start at once.
        connection.execute(select(func.pg_advisory_xact_lock(_ADVISORY_LOCK)))
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
    known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
    if unknown := {*revisions_of(connection), *revisions} - {*known, "heads"}:
        raise Failure(
            f"database {name}: it was written by a release newer than {__version__} "
            f"(schema {', '.join(sorted(unknown))}); install that release, or restore a backup"
        )
    for revision in revisions:
        command.upgrade(config, revision)
