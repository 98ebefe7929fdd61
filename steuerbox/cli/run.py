"""`steuerbox run`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from steuerbox.runtime.box import Box


def register(app: typer.Typer) -> None:
    app.command()(run)


def run(config: Annotated[Path, typer.Option(metavar="FILE", help="The box's TOML configuration.")]) -> None:
    """Run the box: the channel, the devices, the plan and the pages. Without FILE yet, serve the set-up."""
    import os
    import sys

    from clscore.cli import run_service
    from steuerbox.runtime.heap import keep_heap_small
    from steuerbox.runtime.watchdog import Watchdog

    keep_heap_small()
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
    from clscore.garbage import without_garbage_collection
    from steuerbox.runtime.heap import settle_after_start
    from steuerbox.setup.signals import until_handover

    with contextlib.ExitStack() as held:
        with without_garbage_collection():
            from steuerbox.config.box import BoxConfig
            from steuerbox.runtime.wiring import assemble
            from steuerbox.store.database import Database

            config = load_config(path, BoxConfig)
            database = held.enter_context(contextlib.closing(Database(config.state_dir / "box.sqlite")))
            box = assemble(config, database)
        async with asyncio.TaskGroup() as tasks:
            control = tasks.create_task(box.run())
            # Loading the pages takes a third of the start, and no limit waits for it.
            await asyncio.to_thread(import_pages)
            is_ready = asyncio.Event()
            pages = tasks.create_task(_serve_pages(box, path, is_ready.set))
            await is_ready.wait()
            settle_after_start()
            on_ready()
            await until_handover(path)
            control.cancel()
            pages.cancel()


def import_pages() -> None:
    import contextlib
    import importlib

    for name in ("steuerbox.pages.app", "steuerbox_web.server"):
        # Python 3.11.5 to 3.11.7 may fail when two threads parse source at once, as logging a fault does.
        with contextlib.suppress(SystemError):
            importlib.import_module(name)
        importlib.import_module(name)


async def _serve_pages(box: "Box", path: Path, on_ready: Callable[[], None]) -> None:
    from steuerbox.pages.app import create_app
    from steuerbox_web.server import serve

    settings, state_dir, tls = box.config.web, box.config.state_dir, None
    if settings.https:
        from steuerbox_web.https import https_context

        tls = https_context(settings, state_dir)
    app = create_app(box, settings, state_dir, path)
    await serve(app, settings.listen, lambda address: on_ready(), tls=tls)
