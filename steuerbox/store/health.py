"""Says what is wrong with the box's storage, for the installer and the operator."""

import contextlib
import re
import time
from pathlib import Path

from steuerbox.store.database import Database
from steuerbox.store.sqlite_files import room_in

NEARLY_FULL_BYTES = 16 * 2**20
_DAMAGE_IS_SHOWN_S = 14 * 86400
_KEPT = re.compile(r".+\.(damaged|salvaged)-[0-9]+")


def storage_problem(database: Database) -> str | None:
    folder, found = database.path.parent, []
    room = room_in(folder)
    if database.damage is not None:
        found.append(f"the database is damaged ({database.damage})")
    if database.refusal is not None:
        cause = "the card is full or read-only" if room < NEARLY_FULL_BYTES else database.refusal
        found.append(f"nothing can be stored ({cause}), so receipts and records wait. Make room in {folder}")
    elif room < NEARLY_FULL_BYTES:
        found.append(f"the card is {'nearly full' if room else 'full or read-only'}. Make room in {folder}")
    if kept := _recently_kept(folder):
        salvaged = [path for path in kept if ".salvaged-" in path.name]
        outcome = "what could be read was rescued" if salvaged else "it was made again from its second copy"
        found.append(
            f"a database file was damaged, and {outcome}. The card may be failing. "
            f"This notice ends when {(salvaged or kept)[-1].name} and its like are moved out of {folder}"
        )
    if database.has_safe_limit:
        found.append(
            "a stored command cannot be read, so a safe limit holds in its place until the backend answers. "
            "Without a backend, stop the box and run `steuerbox end-safe-limit`"
        )
    if database.unreadable:
        found.append(f"damaged entries are left out of: {', '.join(sorted(database.unreadable))}")
    return "; ".join(found) or None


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
