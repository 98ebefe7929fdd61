"""`steuerbox end-safe-limit`."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command()(end_safe_limit)


def end_safe_limit(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The box's TOML configuration.")],
) -> None:
    """End the safe limit that holds in place of an unreadable command. Stop the box first."""
    from clscore.config import load_config
    from steuerbox.config.box import BoxConfig
    from steuerbox.store.commands import CommandStore
    from steuerbox.store.database import Database
    from steuerbox.store.outbox import Outbox

    with contextlib.closing(Database(load_config(config, BoxConfig).state_dir / "box.sqlite")) as database:
        store = CommandStore(database, Outbox(database))
        book = store.load()
        if not any(held.is_safe_limit for held in book.held):
            print("No safe limit holds.")
            return
        store.save(book.without_safe_limits())
    print("The safe limit has ended. All other commands still hold.")
