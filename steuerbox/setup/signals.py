"""How the set-up and the service find each other. Every box loads this, so it stays small."""

import asyncio
import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

POLL_S = 1.0


def handover_file(config_path: Path) -> Path:
    """Exists from the moment that new settings are written until the box runs with them."""
    return config_path.with_suffix(".handover")


def code_file(config_path: Path) -> Path:
    return config_path.with_name("setup-code")


async def until_handover(config_path: Path) -> None:
    path = handover_file(config_path)
    while not os.access(path, os.F_OK):
        await asyncio.sleep(POLL_S)


@contextlib.contextmanager
def serving(config_path: Path) -> Iterator[None]:
    """Locks the folder itself, which needs no right to write."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            fcntl.flock(stack.enter_context(_folder_of(config_path)), fcntl.LOCK_SH)
        yield


def is_served(config_path: Path) -> bool:
    with _folder_of(config_path) as folder:
        try:
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


@contextlib.contextmanager
def _folder_of(config_path: Path) -> Iterator[int]:
    folder = os.open(config_path.parent, os.O_RDONLY)
    try:
        yield folder
    finally:
        os.close(folder)
