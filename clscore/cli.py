"""The frame of every command: exit codes, logging and shutdown."""

import io
import logging
import os
import sys
from collections.abc import Callable, Coroutine, Iterable
from typing import Annotated, Any

import typer

from clscore import __version__
from clscore.errors import Failure

Register = Callable[[typer.Typer], None]


def run_commands(name: str, summary: str, commands: Iterable[Register]) -> None:
    """Command modules import their heavy parts inside the command, so that every other one starts quickly."""
    # Our matrices are small, so more BLAS threads would only spin and take memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name from a user's file may hold letters that the terminal's code page lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    app = typer.Typer(
        help=summary, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    app.callback()(_common_options)
    for register in commands:
        register(app)
    try:
        app(prog_name=name)
    except Failure as failure:
        _exit(f"{name}: {failure}", failure.exit_code)
    except ModuleNotFoundError as missing:
        extra = {"emt-backend": "[backend]", "clslab": "[lab]"}.get(name, "")
        _exit(f"{name}: the package {missing.name} is missing; install steuerbox{extra}", 1)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        _exit(f"{name}: {place}{error.strerror or error}", 1)


def _exit(message: str, code: int) -> None:
    print(message, file=sys.stderr)
    sys.exit(code)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(__version__)
        raise typer.Exit


def _common_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Log details.")] = False,
) -> None:
    # The journal adds its own time stamps.
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    logging.basicConfig(level=logging.WARNING, format=f"{stamp}%(levelname)s %(name)s: %(message)s")
    # Libraries stay quiet: some log whole URLs, tokens included.
    for ours in ("clscore", "clslab", "emt_backend", "steuerbox", "steuerbox_web"):
        logging.getLogger(ours).setLevel(logging.DEBUG if verbose else logging.INFO)


def run_service(service: Coroutine[Any, Any, None]) -> None:
    """Runs until the service ends, or cancels it on SIGINT or SIGTERM."""
    import asyncio
    import contextlib
    import signal

    async def until_signalled() -> None:
        task = asyncio.ensure_future(service)
        for signum in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(signum, task.cancel)
        with contextlib.suppress(asyncio.CancelledError):
            await task

    try:
        asyncio.run(until_signalled())
    except ExceptionGroup as group:
        # Task groups wrap the failure that the user should read.
        cause: Exception = group
        while isinstance(cause, ExceptionGroup):
            cause = cause.exceptions[0]
        if isinstance(cause, Failure):
            raise cause from None
        raise
