"""Which release runs. One small file says so, and replacing it is the switch.

The launcher that reads it stays as it was installed, so later releases must keep this layout.
"""

import json
import re
from dataclasses import asdict, dataclass, fields
from pathlib import Path

from clscore.files import write_atomically

FOLDER_VARIABLE = "STEUERBOX_UPDATES"
KEYS_VARIABLE = "STEUERBOX_RELEASE_KEYS"

_VERSION = re.compile(r"[0-9][\w.+-]{0,63}", re.ASCII)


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

    @property
    def is_well_formed(self) -> bool:
        versions = [each for each in (self.current, self.trial) if each is not None]
        texts = [*versions, self.failure or "", self.database]
        return (
            isinstance(self.starts, int)
            and all(isinstance(each, str) for each in texts)
            and all(map(_VERSION.fullmatch, versions))
        )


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
            slots = Slots(**{each.name: stored[each.name] for each in fields(Slots)})
        except (FileNotFoundError, ValueError, KeyError, TypeError, RecursionError):
            return Slots()
        return slots if slots.is_well_formed else Slots()

    def write(self, slots: Slots) -> None:
        write_atomically(self._slots, json.dumps(asdict(slots)))

    def import_path(self, version: str | None) -> list[Path]:
        """A folder for each wheel. They come before the installed packages."""
        return sorted((self.releases / version).glob("*")) if version else []
