"""Looks after the database while the box runs, and says what is wrong with it."""

import asyncio
import atexit
import contextlib
import logging
import os
import re
import signal
import sys
import time
from pathlib import Path

from clscore.causes import Cause, joined
from steuerbox.model.problems import Problems
from steuerbox.store.control_state import ControlStore
from steuerbox.store.database import Database, StoreError
from steuerbox.store.sqlite_files import room_in

log = logging.getLogger(__name__)

STORAGE = "storage"
TEND_EVERY_S = 5.0
# The pause follows the file's size, so that a young box is checked often and an old one stays idle.
_INSPECTING_SHARE = 0.001
_LONGEST_PAUSE_S = 3600.0

NEARLY_FULL_BYTES = 16 * 2**20
_DAMAGE_IS_SHOWN_S = 14 * 86400
_KEPT = re.compile(r".+\.(damaged|salvaged)-[0-9]+")


async def look_after(database: Database, store: ControlStore, problems: Problems) -> None:
    inspect_at_s = 0.0
    while True:
        await asyncio.sleep(TEND_EVERY_S)
        database.tend()
        if time.monotonic() >= inspect_at_s:
            cost_s = await database.inspect()
            inspect_at_s = time.monotonic() + min(cost_s / _INSPECTING_SHARE, _LONGEST_PAUSE_S)
        show_storage(database, problems)
        if database.needs_restart and store.are_commands_kept:
            log.error("restarting, to rescue what the database still holds: %s", database.damage)
            restart()
            return


def show_storage(database: Database, problems: Problems) -> None:
    if problems.report(STORAGE, problem := storage_problem(database)):
        log.error("control goes on, but %s", problem)


def storage_fault(database: Database, error: Exception) -> tuple[str, str] | None:
    """A full or damaged card is shown once, and not for each part that it hits."""
    is_the_card = isinstance(error, StoreError) and (database.refusal or database.damage)
    return (STORAGE, problem) if is_the_card and (problem := storage_problem(database)) else None


def restart() -> None:
    """In place of this process, once it has shut down, so that it needs no service manager."""
    atexit.register(os.execv, sys.executable, sys.orig_argv)
    signal.raise_signal(signal.SIGTERM)


def storage_problem(database: Database) -> str | None:
    folder, found = database.path.parent, []
    room = room_in(folder)
    if database.damage is not None:
        found.append(Cause("storage.damaged", "the database is damaged ({cause})", cause=database.damage))
    if database.refusal is not None:
        cause = (
            Cause("storage.no-room", "the card is full or read-only")
            if room < NEARLY_FULL_BYTES
            else database.refusal
        )
        found.append(
            Cause(
                "storage.refuses",
                "nothing can be stored ({cause}), so receipts and records wait. Make room in {folder}",
                cause=cause,
                folder=folder,
            )
        )
    elif room < NEARLY_FULL_BYTES:
        state = (
            Cause("storage.nearly-full", "nearly full")
            if room
            else Cause("storage.full", "full or read-only")
        )
        found.append(
            Cause("storage.card", "the card is {state}. Make room in {folder}", state=state, folder=folder)
        )
    if kept := _recently_kept(folder):
        salvaged = [path for path in kept if ".salvaged-" in path.name]
        outcome = (
            Cause("storage.rescued", "what could be read was rescued")
            if salvaged
            else Cause("storage.restored", "it was made again from its second copy")
        )
        found.append(
            Cause(
                "storage.was-damaged",
                "a database file was damaged, and {outcome}. The card may be failing. This notice ends "
                "when {file} and its like are moved out of {folder}",
                outcome=outcome,
                file=(salvaged or kept)[-1].name,
                folder=folder,
            )
        )
    if database.has_safe_limit:
        found.append(
            Cause(
                "storage.safe-limit",
                "a stored command cannot be read, so a safe limit holds in its place until the backend "
                "answers. Without a backend, stop the box and run `steuerbox end-safe-limit`",
            )
        )
    if database.unreadable:
        found.append(
            Cause(
                "storage.unreadable",
                "damaged entries are left out of: {tables}",
                tables=", ".join(sorted(database.unreadable)),
            )
        )
    return joined(found) or None


def _recently_kept(folder: Path) -> list[Path]:
    """The oldest first."""
    with contextlib.suppress(OSError):
        times = {path: path.stat().st_mtime for path in folder.iterdir() if _KEPT.fullmatch(path.name)}
        return [
            path
            for path in sorted(times, key=times.__getitem__)
            if time.time() - times[path] < _DAMAGE_IS_SHOWN_S
        ]
    return []
