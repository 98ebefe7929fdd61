"""What has been answered so far. It lies beside the configuration until it is applied."""

import logging
import tomllib
from pathlib import Path
from typing import Any, Literal

import tomli_w
from pydantic import ConfigDict, Field, ValidationError

from clscore.address import Address
from clscore.config import MAX_CONFIG_BYTES, Settings, load_config, parse_config
from clscore.errors import Failure, InputError
from clscore.files import read_text, write_atomically
from clscore.records.logbook import text_digest
from clscore.validation import explain
from steuerbox.config.box import BoxConfig
from steuerbox.model.charge_requests import Vehicle
from steuerbox.setup.layout import Table

log = logging.getLogger(__name__)

NOTES_FILE = "commissioning.toml"


class Notes(Settings):
    """What the commissioning report and the order of profiles need, and the running box does not."""

    version: Literal[1] = 1
    values: dict[str, str] = Field({})


def read_notes(config: BoxConfig) -> dict[str, str]:
    path = config.state_dir / NOTES_FILE
    return load_config(path, Notes).values if path.exists() else {}


class Answers(Settings):
    model_config = ConfigDict(frozen=False)

    version: Literal[1] = 1
    base: str = ""
    """The digest of the configuration that this began from; empty at the first start."""
    done: list[str] = Field([])
    gateway_cert: str = ""
    """In PEM. It becomes a file only once its fingerprint is confirmed."""
    refusal: str = ""
    """Why the box did not start with this draft."""
    notes: dict[str, str] = Field({})
    vehicles: list[Vehicle] = Field([])
    """To add to the box's list."""
    config: Table = Field({})


class Draft:
    def __init__(self, config_path: Path, listen: Address | None = None) -> None:
        """`listen` is where a new box is to serve its pages."""
        self.broken_seal: str | None = None
        """What a running box says is wrong with its seal."""
        self.config_path = config_path
        self.folder = config_path.absolute().parent
        self._path = config_path.with_suffix(".draft")
        self.is_first = not config_path.exists()
        self.old_text = text = None if self.is_first else read_text(config_path, MAX_CONFIG_BYTES)
        self.old = None if text is None else parse_config(text, config_path, BoxConfig)
        base = "" if text is None else text_digest(text)
        self._origin = Answers(base=base, config={"version": 1, "id": "box"})
        if text is not None and self.old is not None:
            self._origin.config = tomllib.loads(text)
            self._origin.notes = read_notes(self.old)
        elif listen is not None:
            self._origin.config["web"] = {"listen": str(listen)}
        self.answers = self._stored(base) or self._origin.model_copy(deep=True)

    def _stored(self, base: str) -> Answers | None:
        """One that began from another configuration would undo that edit, so it is dropped."""
        try:
            stored = load_config(self._path, Answers) if self._path.exists() else None
        except InputError as error:
            log.warning("the set-up begins anew: %s", error)
            return None
        return stored if stored and stored.base == base else None

    @property
    def old_table(self) -> Table:
        return self._origin.config

    @property
    def has_changes(self) -> bool:
        progress = {"done", "refusal", "gateway_cert"}
        return self.answers.model_dump(exclude=progress) != self._origin.model_dump(exclude=progress)

    def get(self, *place: str) -> Any:
        value: Any = self.answers.config
        for key in place:
            value = value.get(key) if isinstance(value, dict) else None
        return value

    def put(self, *place: str, value: object) -> None:
        """None removes the key, and with it the tables that become empty."""
        _put(self.answers.config, place, value)

    def checked(self) -> BoxConfig:
        """Raises InputError."""
        try:
            return BoxConfig.model_validate(self.answers.config, context={"folder": self.folder})
        except ValidationError as error:
            raise InputError("\n".join(explain(error, BoxConfig, self.answers.config))) from None

    def save(self) -> None:
        try:
            write_atomically(self._path, tomli_w.dumps(self.answers.model_dump(exclude_none=True)))
        except OSError as error:
            raise Failure(f"{self.folder}: settings cannot be saved here: {error.strerror}") from None

    def forget(self) -> None:
        """Goes back to the settings in force; the stored draft stays."""
        self.answers = self._origin.model_copy(deep=True)

    def discard(self) -> None:
        self._path.unlink(missing_ok=True)


def _put(table: Table, place: tuple[str, ...], value: object) -> None:
    key, *below = place
    if below:
        _put(table.setdefault(key, {}), tuple(below), value)
        value = table[key] or None
    if value is None:
        table.pop(key, None)
    else:
        table[key] = value
