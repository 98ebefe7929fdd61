"""`steuerbox run`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command()(run)


def run(config: Annotated[Path, typer.Option(metavar="FILE", help="The box's TOML configuration.")]) -> None:
    """Run the box: the channel, the devices, the plan and the pages. Without FILE yet, serve the set-up."""
    import os
    import sys

    from clscore.cli import run_service
    from steuerbox.runtime.watchdog import Watchdog

    has_new_settings = False

    async def serve() -> None:
        nonlocal has_new_settings
        await _serve_until_changed(config)
        has_new_settings = True

    run_service(serve())
    if has_new_settings:
        Watchdog().feed()
        # The same process id for the service manager, but without the set-up's memory or the old caches.
        os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])


async def _serve_until_changed(path: Path) -> None:
    from clscore.errors import Failure
    from steuerbox.setup.signals import handover_file, serving

    with serving(path):
        if not path.exists() and path.parent.is_dir():
            from steuerbox.setup.first_start import serve_wizard

            return await serve_wizard(path)
        if not handover_file(path).exists():
            return await _serve_box(path, lambda: None)
        from steuerbox.setup.handover import Takeover

        takeover = Takeover(path)
        try:
            takeover.begin()
            await _serve_box(path, takeover.finish)
        except* (Failure, OSError) as failures:
            if not takeover.go_back(failures):
                raise


async def _serve_box(path: Path, on_ready: Callable[[], None]) -> None:
    import asyncio
    import contextlib

    from clscore.config import load_config
    from steuerbox.api.app import create_app
    from steuerbox.runtime.box import Box
    from steuerbox.setup.signals import until_handover
    from steuerbox.site.config import BoxConfig
    from steuerbox.store.database import Database
    from steuerbox_web.server import serve

    config, tls = load_config(path, BoxConfig), None
    if config.web.https:
        from steuerbox_web.https import https_context

        tls = https_context(config.web, config.state_dir)
    with contextlib.closing(Database(config.state_dir / "box.sqlite")) as database:
        box = Box(config, database)
        app = create_app(box, config.web, config.state_dir, path)
        is_ready = asyncio.Event()
        async with asyncio.TaskGroup() as tasks:
            parts = box.run(), serve(app, config.web.listen, lambda address: is_ready.set(), tls=tls)
            running = [tasks.create_task(part) for part in parts]
            await is_ready.wait()
            on_ready()
            await until_handover(path)
            for task in running:
                task.cancel()
