"""All that makes a box this box, in one file: configuration, keys, and the database with its records."""

import contextlib
import os
import shutil
import sqlite3
import tempfile
import tomllib
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import IO, Any, Literal

from pydantic import BaseModel

from clscore import __version__
from clscore.archives import ZIP_DAMAGE, require_usual_packing
from clscore.channel.certificates import successor
from clscore.config import MAX_CONFIG_BYTES, parse_config
from clscore.errors import Failure, InputError
from clscore.files import read_text, write_atomically
from clscore.times import Instant, utc_now
from clscore.versions import version_order
from steuerbox.config.box import BoxConfig
from steuerbox.metrology.seal import code_sha256
from steuerbox.setup.layout import format_config
from steuerbox.setup.sealed_file import decrypt, encrypt
from steuerbox.setup.signals import code_file
from steuerbox.store.mirror import mirror_of
from steuerbox.store.sqlite_files import SUFFIXES, beside

SHORTEST_PASSPHRASE = 12
_DATABASE = "box.sqlite"
_OF_THE_MACHINE = ("chip", "helper", "module")
_NOT_KEPT = ("box.sqlite-", "box.sqlite.", "box.spare", "box.lock", "web-sessions.json", ".")
_FILES = "files/"


class Manifest(BaseModel, frozen=True):
    v: Literal[1] = 1
    id: str
    at: Instant
    software: str
    code_sha256: str
    config: str

    @property
    def keeps_the_seal(self) -> bool:
        return self.code_sha256 == code_sha256()


def write_backup(config_path: Path, out: IO[bytes], passphrase: str) -> Manifest:
    """The box may run. Files from outside the configuration's folder are restored inside it."""
    if len(passphrase) < SHORTEST_PASSPHRASE:
        raise InputError(f"the passphrase needs at least {SHORTEST_PASSPHRASE} characters")
    text = read_text(config_path, MAX_CONFIG_BYTES)
    config, table = parse_config(text, config_path, BoxConfig), tomllib.loads(text)
    files = _files_of(config, table, config_path.absolute().parent)
    if table != tomllib.loads(text):
        text = format_config(table, config)
    manifest = Manifest(
        id=config.id, at=utc_now(), software=__version__, code_sha256=code_sha256(), config=text
    )
    try:
        with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile() as plain:
            with zipfile.ZipFile(plain, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
                archive.writestr("manifest.json", manifest.model_dump_json())
                for name, path in files.items():
                    if path == config.state_dir / _DATABASE:
                        archive.write(_snapshot(path, Path(scratch)), _FILES + name)
                    elif (
                        path.is_file()
                        and not path.name.startswith(_NOT_KEPT)
                        and path != config_path.absolute()
                    ):
                        archive.write(path, _FILES + name)
            plain.seek(0)
            encrypt(plain, out, passphrase)
    except (OSError, sqlite3.Error) as error:
        raise Failure(f"no backup was made: {error}") from None
    return manifest


def _files_of(config: BoxConfig, table: Any, folder: Path) -> dict[str, Path]:
    """By their names in the backup."""
    files: dict[Path, Path] = {}
    for place, path in _paths(config):
        name = _move_inside(table, place, path, folder)
        files |= {name: path} | {name / each.relative_to(path): each for each in path.rglob("*")}
        if place[0] == "channel":
            files[successor(name)] = successor(path)
    return {name.as_posix(): path for name, path in files.items()}


def _paths(value: object, place: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Path]]:
    if isinstance(value, Path) and place[-1] not in _OF_THE_MACHINE:
        yield place, value
    elif isinstance(value, BaseModel | Mapping):
        for key, inner in dict(value).items():
            yield from _paths(inner, (*place, key))


def _move_inside(table: Any, place: tuple[str, ...], path: Path, folder: Path) -> Path:
    """Its name in the backup, to which `table` then points."""
    is_inside = path.is_relative_to(folder) and ".." not in path.relative_to(folder).parts
    name = path.relative_to(folder) if is_inside else Path("restored", ".".join(place), path.name)
    for key in place[:-1]:
        table = table.get(key, {})
    if place[-1] in table and Path(table[place[-1]]) != name:
        table[place[-1]] = name.as_posix()
    return name


def _snapshot(database: Path, scratch: Path) -> Path:
    copy = scratch / _DATABASE
    with (
        contextlib.closing(sqlite3.connect(database)) as source,
        contextlib.closing(sqlite3.connect(copy)) as target,
    ):
        source.backup(target)
        if (verdict := target.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise Failure(f"{database}: is damaged, so keep your older backups: {verdict}")
    return copy


def restore_backup(config_path: Path, backup: IO[bytes], passphrase: str) -> Manifest:
    """The configuration is written last, so a box starts only with all of it. Nothing is overwritten."""
    if config_path.exists():
        raise InputError(f"{config_path}: exists; a backup is restored only to a box that is not set up")
    folder = config_path.absolute().parent
    try:
        with tempfile.TemporaryFile(dir=folder) as plain:
            decrypt(backup, plain, passphrase)
            with zipfile.ZipFile(plain) as archive:
                require_usual_packing(archive)
                manifest = Manifest.model_validate_json(archive.read("manifest.json"))
                if version_order(manifest.software) > version_order(__version__):
                    raise InputError(
                        f"the backup was made by release {manifest.software}; install that first"
                    )
                config = parse_config(manifest.config, config_path, BoxConfig)
                _unpack(archive, folder, config.state_dir / _DATABASE)
        write_atomically(config_path, manifest.config)
    except ZIP_DAMAGE:
        raise InputError("this is not a backup of a Steuerbox") from None
    except OSError as error:
        raise Failure(f"{folder}: the backup could not be restored: {error.strerror}") from None
    code_file(config_path).unlink(missing_ok=True)
    return manifest


def _unpack(archive: zipfile.ZipFile, folder: Path, database: Path) -> None:
    names = {name: Path(name.removeprefix(_FILES)) for name in archive.namelist() if name.startswith(_FILES)}
    if any(path.is_absolute() or ".." in path.parts for path in names.values()):
        raise zipfile.BadZipFile
    aside = folder / f"before-restore-{utc_now():%Y%m%d-%H%M%S-%f}"
    # Another database's log would be played into this one, and a newer mirror would take its place.
    logs = [database.with_name(_DATABASE + end).relative_to(folder) for end in ("-wal", "-shm")]
    logs += [beside(mirror_of(database), end).relative_to(folder) for end in SUFFIXES]
    for path in (*names.values(), *logs):
        if (folder / path).exists():
            (aside / path).parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            (folder / path).rename(aside / path)
    for name, path in names.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        (folder / path).touch(mode=0o600)
        with archive.open(name) as source, (folder / path).open("wb") as target:
            shutil.copyfileobj(source, target)
            target.flush()
            os.fsync(target.fileno())
