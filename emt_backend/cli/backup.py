"""`emt-backend backup` and `restore`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from clscore.errors import InputError
from emt_backend.cli._options import ConfigFile

_OURS = "backend-????????T??????Z.sqlite.gz"


def register(app: typer.Typer) -> None:
    app.command()(backup)
    app.command()(restore)


def backup(
    target: Annotated[Path, typer.Argument(metavar="PATH", help="A new file, or a folder to put one in.")],
    config_file: ConfigFile,
    keep: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Then delete all but the folder's newest N.")
    ] = None,
) -> None:
    """Save the database, also while the backend runs."""
    from clscore.times import utc_now
    from emt_backend.core.backup import write_backup
    from emt_backend.core.config import load_backend_config

    url = load_backend_config(config_file).database_url()
    if keep and not target.is_dir():
        raise InputError(f"{target}: is not a folder, which --keep needs")
    file = target / f"backend-{utc_now():%Y%m%dT%H%M%SZ}.sqlite.gz" if target.is_dir() else target
    write_backup(url, file)
    print(file)
    if keep:
        others = sorted(set(target.glob(_OURS)) - {file}, reverse=True)
        for old in others[keep - 1 :]:
            old.unlink()


def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Made by `backup`, of either database.")],
    config_file: ConfigFile,
) -> None:
    """Fill a new database from a backup. This also moves a fleet between SQLite and PostgreSQL."""
    from emt_backend.core.backup import restore_backup
    from emt_backend.core.config import load_backend_config
    from emt_backend.core.database import name_of

    config = load_backend_config(config_file)
    restore_backup(file, config.database_url(), config.state_dir)
    print(f"{file} is restored into {name_of(config.database_url())}.", file=sys.stderr)
