"""`steuerbox run`."""

from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command()(run)


def run(config: Annotated[Path, typer.Option(metavar="FILE", help="The box's TOML configuration.")]) -> None:
    """Run the box: the channel, the devices, the plan and the customer's page."""
    from clscore.cli import run_service

    run_service(_serve(config))


async def _serve(path: Path) -> None:
    import asyncio
    import contextlib

    from clscore.config import load_config
    from steuerbox.api.app import create_app
    from steuerbox.runtime.box import Box
    from steuerbox.site.config import BoxConfig
    from steuerbox.store.database import Database
    from steuerbox_web.server import serve

    config = load_config(path, BoxConfig)
    with contextlib.closing(Database(config.state_dir / "box.sqlite")) as database:
        box = Box(config, database)
        app = create_app(box, config.web, config.state_dir)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(box.run())
            tasks.create_task(serve(app, config.web.listen))
