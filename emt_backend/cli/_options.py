"""What several commands share."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from sqlalchemy import Connection

ConfigFile = Annotated[
    Path, typer.Option("--config", metavar="FILE", help="The backend's TOML configuration.")
]


@contextlib.contextmanager
def transaction(config_file: Path, *, writes: bool = True) -> Iterator["Connection"]:
    """Needs no running backend. One that runs notices a change by itself."""
    from emt_backend.core.config import load_backend_config
    from emt_backend.core.database import open_database

    url = load_backend_config(config_file).database_url()
    with open_database(url) as database, database.transaction(writes=writes) as connection:
        yield connection
