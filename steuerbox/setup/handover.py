"""Puts new settings in force, and the old ones back if the box does not start with them."""

import contextlib
import logging
from pathlib import Path
from typing import Literal

import tomli_w
from pydantic import Field

from clscore.config import MAX_CONFIG_BYTES, Settings, load_config
from clscore.errors import Failure, InputError
from clscore.files import read_text, write_atomically
from clscore.records.logbook import text_digest
from steuerbox.config.box import BoxConfig
from steuerbox.metrology.acceptance import accept_changes
from steuerbox.model.charge_requests import Vehicle, new_vehicle_id
from steuerbox.setup.draft import NOTES_FILE, Draft, Notes
from steuerbox.setup.layout import format_config
from steuerbox.setup.signals import code_file, handover_file
from steuerbox.store.database import Database
from steuerbox.store.preferences import Preferences

log = logging.getLogger(__name__)


class Handover(Settings):
    """What can be done only while the box stands still."""

    version: Literal[1] = 1
    digest: str
    """Of the new configuration."""
    is_first: bool
    by: str
    seal_reason: str | None = None
    vehicles: list[Vehicle] = Field([])
    notes: dict[str, str] = Field({})


def hand_over(draft: Draft) -> None:
    """Writes the configuration. A service that runs on it notices, and starts again."""
    path, answers, notes = draft.config_path, draft.answers, dict(draft.answers.notes)
    if handover_file(path).exists():
        raise Failure("the box has not yet started with the last change; try again once it runs")
    is_same = answers.config == draft.old_table and draft.old_text is not None
    text = draft.old_text or "" if is_same else format_config(answers.config, draft.checked())
    handover = Handover(
        digest=text_digest(text),
        is_first=draft.is_first,
        by=notes["installer"],
        seal_reason=notes.pop("seal_reason", None),
        vehicles=answers.vehicles,
        notes=notes,
    )
    answers.refusal = ""
    draft.save()
    try:
        if draft.old_text is not None:
            write_atomically(_previous(path), draft.old_text)
        write_atomically(handover_file(path), tomli_w.dumps(handover.model_dump(exclude_none=True)))
        write_atomically(path, text)
    except OSError as error:
        handover_file(path).unlink(missing_ok=True)
        raise Failure(f"{path}: cannot be written: {error.strerror}") from None


def _previous(config_path: Path) -> Path:
    return config_path.with_suffix(".previous")


class Takeover:
    """The service's side. A start that is cut short can be done again."""

    def __init__(self, config_path: Path) -> None:
        self._path = config_path
        self._handover = self._read()
        if self._handover is None:
            handover_file(config_path).unlink()

    def _read(self) -> Handover | None:
        """None unless the configuration is the one that it was written for."""
        try:
            handover = load_config(handover_file(self._path), Handover)
            return (
                handover if handover.digest == text_digest(read_text(self._path, MAX_CONFIG_BYTES)) else None
            )
        except InputError as error:
            log.warning("starting without the last steps of the set-up: %s", error)
            return None

    def begin(self) -> None:
        if (handover := self._handover) is None:
            return
        config = load_config(self._path, BoxConfig)
        with contextlib.closing(Database(config.state_dir / "box.sqlite")) as database:
            _add_vehicles(Preferences(database), handover.vehicles)
        if handover.seal_reason:
            accept_changes(config, handover.by, handover.seal_reason)

    def finish(self) -> None:
        if (handover := self._handover) is None:
            return
        notes = load_config(self._path, BoxConfig).state_dir / NOTES_FILE
        with contextlib.suppress(OSError):  # only the report lacks them
            write_atomically(notes, tomli_w.dumps(Notes(values=handover.notes).model_dump()))
        Draft(self._path).discard()
        code_file(self._path).unlink(missing_ok=True)
        handover_file(self._path).unlink()
        self._handover = None
        log.info("the settings from %s are in force", handover.by)

    def go_back(self, failure: BaseException) -> bool:
        """False if the box had started, so that the new settings are not to blame."""
        if (handover := self._handover) is None:
            return False
        while isinstance(failure, BaseExceptionGroup):
            failure = failure.exceptions[0]
        log.error("the new settings are taken back: %s", failure)
        if handover.is_first:
            self._path.unlink()
        else:
            _previous(self._path).replace(self._path)  # needs no room on the card
            if handover.seal_reason:
                with contextlib.suppress(Failure):  # control must start, even with a broken seal
                    accept_changes(
                        load_config(self._path, BoxConfig), handover.by, "the change was taken back"
                    )
        with contextlib.suppress(Failure):
            draft = Draft(self._path)
            draft.answers.refusal = str(failure)
            draft.save()
        handover_file(self._path).unlink()
        return True


def _add_vehicles(preferences: Preferences, vehicles: list[Vehicle]) -> None:
    """The first becomes the default, unless the customer has chosen one."""
    for vehicle in vehicles:
        namesakes = (key for key, each in preferences.vehicles.items() if each.label == vehicle.label)
        vehicle_id = next(namesakes, None) or new_vehicle_id(vehicle, preferences.vehicles)
        preferences.save_vehicle(vehicle_id, vehicle)
        if (wish := preferences.default_request) == type(wish)():
            preferences.save_default_request(wish.model_copy(update={"vehicle": vehicle_id}))
