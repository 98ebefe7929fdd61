"""Backups between all kinds of database, of a running backend, and what a restore refuses."""

import gzip
import importlib
import random
import sqlite3
from contextlib import closing
from datetime import UTC, date, datetime

import pytest
from sqlalchemy import JSON, func, insert, make_url, select, text

from clscore.errors import Failure, InputError
from emt_backend.access.audit import audit
from emt_backend.boxes.tables import boxes
from emt_backend.core import backup as backups
from emt_backend.core.backup import restore_backup, write_backup
from emt_backend.core.database import open_as_it_is, open_database
from emt_backend.core.migrate import migrate, revisions_of
from emt_backend.core.schema import UtcTime, metadata
from tests.rigs.backend import Backend
from tests.rigs.postgres import postgres_url
from tests.support import run_command, wait_for

AWKWARD = {
    str: "Straße\t'1'\\N\n\"😀\"",
    bytes: b"\0\xff\\\n",
    int: 2**31 - 9,
    float: 0.1 + 0.2,
    bool: True,
    date: date(2026, 3, 29),
}


def sqlite_url(folder, name):
    return make_url(f"sqlite:///{folder}/{name}.sqlite")


def awkward(column):
    if isinstance(column.type, UtcTime):
        return datetime(2026, 10, 25, 0, 30, 0, 1, tzinfo=UTC)
    return {"a": [None, 1.5, "ü\n"]} if isinstance(column.type, JSON) else AWKWARD[column.type.python_type]


def contents(url):
    with open_database(url) as database, database.transaction() as connection:
        return {t.name: sorted(map(repr, connection.execute(t.select()))) for t in metadata.sorted_tables}


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    """Every table has a row, so a new table is covered at once."""
    importlib.import_module("emt_backend.runtime.app")  # and with it every table
    importlib.import_module("emt_backend.runtime.wiring")
    folder = tmp_path_factory.mktemp("full")
    url = sqlite_url(folder, "full")
    with open_database(url) as database, database.transaction() as connection:
        for table in metadata.sorted_tables:
            connection.execute(insert(table), {column.name: awkward(column) for column in table.columns})
        connection.execute(insert(boxes), {"id": "nulls", "gateway_id": "", "secret_sha256": "007"})
    write_backup(url, folder / "full.gz")
    return folder / "full.gz", contents(url)


def test_every_table_survives_the_way_to_postgresql_and_back(full, tmp_path):
    backup, original = full
    there, back = make_url(postgres_url()), sqlite_url(tmp_path, "back")
    restore_backup(backup, there, tmp_path)
    assert contents(there) == original
    write_backup(there, tmp_path / "second.gz")
    restore_backup(tmp_path / "second.gz", back, tmp_path)
    assert contents(back) == original

    with open_database(there) as database, database.transaction() as connection:
        audit(connection, "somebody", "goes.on")
        assert connection.scalar(select(func.max(metadata.tables["audit_log"].c.id))) == AWKWARD[int] + 1
    for url in there, back:
        with pytest.raises(Failure, match="a restore overwrites nothing"):
            restore_backup(backup, url, tmp_path)


@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
def test_backup_leaves_an_old_schema_alone_and_restore_migrates_it(kind, tmp_path):
    old = make_url(postgres_url()) if kind == "postgresql" else sqlite_url(tmp_path, "old")
    with pytest.raises(Failure, match="nothing to back up"):
        write_backup(old, tmp_path / "old.gz")
    with open_as_it_is(old) as database:
        with database.transaction() as connection:
            migrate(connection, "old", ["fleet_1"])
            connection.execute(
                text("INSERT INTO boxes (id, gateway_id, secret_sha256) VALUES ('a', 'G', 's')")
            )
            connection.execute(text("INSERT INTO memberships VALUES ('a', 'north')"))
        write_backup(old, tmp_path / "old.gz")
        with database.transaction() as connection:
            assert revisions_of(connection) == ("fleet_1",)
    restore_backup(tmp_path / "old.gz", sqlite_url(tmp_path, "new"), tmp_path)
    for url in sqlite_url(tmp_path, "new"), old:
        assert contents(url)["memberships"] == ["('a', 'north', 'tag')"]


def test_backup_of_postgresql_shows_one_moment(tmp_path, monkeypatch):
    url, copy = make_url(postgres_url()), backups.copy_to_sqlite
    with open_database(url) as database:

        def copy_after_a_change(source, target):
            with database.transaction() as other:
                other.execute(insert(boxes), {"id": "late", "gateway_id": "G", "secret_sha256": ""})
            copy(source, target)

        monkeypatch.setattr(backups, "copy_to_sqlite", copy_after_a_change)
        write_backup(url, tmp_path / "backup.gz")
    restore_backup(tmp_path / "backup.gz", sqlite_url(tmp_path, "new"), tmp_path)
    assert contents(sqlite_url(tmp_path, "new"))["boxes"] == []


def changed(backup, folder, statement):
    (folder / "plain").write_bytes(gzip.decompress(backup))
    with closing(sqlite3.connect(folder / "plain")) as plain, plain:
        plain.execute(statement)
    return (folder / "plain").read_bytes()


def test_bad_backup_is_refused_and_leaves_the_database_ready_for_a_good_one(full, tmp_path):
    good, url, bad = full[0].read_bytes(), sqlite_url(tmp_path, "new"), tmp_path / "bad"
    for data, failure, message in [
        (b"", InputError, "is not a backup"),
        (gzip.compress(random.Random(1).randbytes(99)), InputError, "is not a backup"),
        (changed(good, tmp_path, "DROP TABLE alembic_version"), InputError, "is not a backup"),
        (good[:-20], InputError, "is damaged"),
        (good[:-8] + bytes(4) + good[-4:], InputError, "is damaged: CRC"),
        (gzip.decompress(good)[:-8192], InputError, "is damaged"),
        (changed(good, tmp_path, "INSERT INTO alembic_version VALUES ('next_1')"), Failure, "newer"),
    ]:
        bad.write_bytes(data)
        with pytest.raises(failure, match=f"bad: .*{message}"):
            restore_backup(bad, url, tmp_path)
    bad.write_bytes(gzip.decompress(good))
    restore_backup(bad, url, tmp_path)
    assert contents(url) == full[1]


def test_restore_that_postgresql_refuses_halfway_leaves_nothing(full, tmp_path):
    url, bad = make_url(postgres_url()), tmp_path / "bad"
    bad.write_bytes(changed(full[0].read_bytes(), tmp_path, "DELETE FROM boxes"))
    with pytest.raises(Failure, match="violates foreign key"):
        restore_backup(bad, url, tmp_path)
    with open_as_it_is(url) as database, database.transaction() as connection:
        assert revisions_of(connection) == ()


def test_fleet_moves_to_postgresql_by_the_commands_and_its_box_goes_on(tmp_path, pki):
    shelf = tmp_path / "backups"
    shelf.mkdir()
    kept = {"backend-20200102T000000Z.sqlite.gz", "notes.txt"}
    for name in (*kept, "backend-20200101T000000Z.sqlite.gz"):
        (shelf / name).touch()
    with Backend(tmp_path, pki).running() as first:
        box_id = first.enrol()
        command_id = first.command("red", box_id)
        done = run_command("emt_backend", "backup", shelf, "--keep", 2, "--config", first.config_file)
    file = shelf / done.stdout.strip()
    assert {path.name for path in shelf.iterdir()} == kept | {file.name}, done.stderr
    assert file.stat().st_mode & 0o777 == 0o600
    with pytest.raises(InputError, match="exists already"):
        write_backup(sqlite_url(tmp_path, "any"), file)

    second = Backend(tmp_path, pki, database=postgres_url())
    assert run_command("emt_backend", "restore", file, "--config", second.config_file).returncode == 0
    with second.running():
        box = second.connect(box_id)
        wait_for(lambda: command_id in box.command_ids())
