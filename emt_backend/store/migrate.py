"""Brings a database up to this release. Features have their own branches of migrations, all applied."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, func, select

from clscore import __version__
from clscore.errors import Failure

_ADVISORY_LOCK = 0x454D54


def migrate(connection: Connection, name: str) -> None:
    if connection.dialect.name == "postgresql":
        # Several workers may start at once.
        connection.execute(select(func.pg_advisory_xact_lock(_ADVISORY_LOCK)))
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
    known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
    if unknown := set(MigrationContext.configure(connection).get_current_heads()) - known:
        raise Failure(
            f"database {name}: it was written by a release newer than {__version__} "
            f"(schema {', '.join(sorted(unknown))}); install that release, or restore a backup"
        )
    command.upgrade(config, "heads")
