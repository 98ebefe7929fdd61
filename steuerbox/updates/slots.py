"""Which release runs. One small file says so, and replacing it is the switch.

The launcher that reads it stays as it was installed, so later releases must keep this layout.
"""

import json
from dataclasses import asdict, dataclass, fields
from pathlib import Path

from clscore.files import write_atomically

FOLDER_VARIABLE = "STEUERBOX_UPDATES"
KEYS_VARIABLE = "STEUERBOX_RELEASE_KEYS"


@dataclass(frozen=True)
class Slots:
    v: int = 1
    current: str | None = None
    """None is the release that the installer put in place."""
    trial: str | None = None
    failure: str | None = None
    """Why the trial failed. While `trial` is set, the launcher has yet to go back."""
    starts: int = 0
    """Of the trial, or of the old release after it."""
    database: str = ""


class UpdateFolder:
    def __init__(self, path: Path) -> None:
        self.download = path / "download"
        self.releases = path / "releases"
        self.backup = path / "before-trial.sqlite"
        self._slots = path / "slots.json"

    def read(self) -> Slots:
        """A damaged file counts as none, since the installed release is better than no control."""
        try:
            stored = json.loads(self._slots.read_bytes())
            return Slots(**{each.name: stored[each.name] for each in fields(Slots)})
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return Slots()

    def write(self, slots: Slots) -> None:
        write_atomically(self._slots, json.dumps(asdict(slots)))

    def import_path(self, version: str | None) -> list[Path]:
        """A folder for each wheel. They come before the installed packages."""
        return sorted((self.releases / version).glob("*")) if version else []
