"""Starts the release that is due, counts a trial's starts, and goes back when it fails.

It always runs from the installed release, which no update can change, and imports nothing heavy.
"""

import os
import signal
import sqlite3
import sys
from dataclasses import replace
from pathlib import Path

from clscore import __version__
from clscore.versions import version_order
from steuerbox.updates import rollback as way_back
from steuerbox.updates.slots import FOLDER_VARIABLE, Slots, UpdateFolder

MOST_STARTS = 3
# The alarm outlives exec. It ends a trial that runs but never gives a verdict on itself.
_LONGEST_TRIAL_S = 1200


def prepare_start(folder: UpdateFolder, installed: str) -> Slots:
    """Call it while the box is stopped. A kill at any point is mended by the next call."""
    slots = stored = folder.read()
    if slots.trial and version_order(slots.trial) <= version_order(installed):
        slots = Slots(failure=f"the installer has put {installed} in its place")
        folder.backup.unlink(missing_ok=True)
    if slots.trial and not slots.failure:
        slots = _count_trial(folder, slots)
    if slots.trial and slots.failure:
        way_back.make_usable(Path(slots.database), folder.backup)
        slots = replace(slots, trial=None, starts=0)
    # The old release removes the backup once it controls again.
    if slots.failure and folder.backup.exists():
        if slots.starts >= MOST_STARTS:
            way_back.restore(Path(slots.database), folder.backup)
        slots = replace(slots, starts=slots.starts + 1)
    if slots != stored:
        folder.write(slots)
    return slots


def _count_trial(folder: UpdateFolder, slots: Slots) -> Slots:
    if slots.starts >= MOST_STARTS:
        return replace(slots, failure=f"it was started {MOST_STARTS} times and did not stay up")
    try:
        if slots.starts == 0:
            way_back.back_up(Path(slots.database), folder.backup)
    except (OSError, sqlite3.Error) as error:
        return replace(slots, failure=f"the database could not be copied: {error}")
    return replace(slots, starts=slots.starts + 1)


def release_to_run(slots: Slots, installed: str) -> str | None:
    version = slots.trial if slots.trial and slots.starts and not slots.failure else slots.current
    return version if version and version_order(version) > version_order(installed) else None


def main(arguments: list[str]) -> None:
    folder = UpdateFolder(Path(os.environ[FOLDER_VARIABLE]))
    is_service = arguments[:1] == ["--service"]
    try:
        slots = folder.read()
    except PermissionError:
        sys.exit("steuerbox: the box's files are closed to this user; put sudo before the command")
    if is_service:
        try:
            slots = prepare_start(folder, __version__)
        except (OSError, sqlite3.Error) as error:
            # With a full card the box must still obey the grid, and a start that is not counted is no trial.
            print(f"starting the last good release, since: {error}", file=sys.stderr)
            slots = replace(slots, trial=None)
        if slots.trial:
            signal.alarm(_LONGEST_TRIAL_S)
    path = os.pathsep.join(map(str, folder.import_path(release_to_run(slots, __version__))))
    command = [sys.executable, "-sP", "-m", "steuerbox", *arguments[is_service:]]
    os.execve(sys.executable, command, os.environ | {"PYTHONPATH": path})


if __name__ == "__main__":
    main(sys.argv[1:])
