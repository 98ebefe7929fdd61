"""The database on a card that fails."""

import contextlib
import io
import random
import shutil
import sqlite3

import pytest

from steuerbox.setup.backup import restore_backup, write_backup
from steuerbox.store.database import Database, StoreError
from steuerbox.store.json_store import JsonStore
from steuerbox.store.limits_file import LimitsFile
from steuerbox.store.upkeep import storage_problem
from tests.rigs.card import full_card

NOTES = {f"note {number}": f"{number} " * 60 for number in range(200)} | {"long": "x" * 20_000}
PAGE = 4096


def opened(path):
    return contextlib.closing(Database(path))


def notes(database):
    return JsonStore(database, "notes", str)


def overwrite(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)


def wipe_inside_a_value(path):
    overwrite(path, path.read_bytes().index(b"x" * 600) + 50, bytes(512))


def change_a_quote(path):
    overwrite(path, path.read_bytes().index(b'"7 7 7'), b"!")


HARMS = {
    "header": lambda path: overwrite(path, 0, random.Random(1).randbytes(100)),
    "first page": lambda path: overwrite(path, 100, random.Random(2).randbytes(PAGE - 100)),
    "a later page": lambda path: overwrite(path, 8 * PAGE, random.Random(3).randbytes(PAGE)),
    "end lost": lambda path: path.write_bytes(path.read_bytes()[: 9 * PAGE + 17]),
    "emptied": lambda path: path.write_bytes(b""),
    "sector wiped": wipe_inside_a_value,
    "one byte": change_a_quote,
}


@pytest.fixture
def path(tmp_path):
    with opened(tmp_path / "box.sqlite") as database:
        shelf = notes(database)
        with database.transaction():
            for key, text in NOTES.items():
                shelf.put(key, text)
    return database.path


@pytest.mark.parametrize("harm", HARMS)
def test_a_damaged_file_is_kept_and_nothing_is_lost(path, harm):
    HARMS[harm](path)
    damaged = path.read_bytes()
    with opened(path) as database:
        assert notes(database).load() == NOTES
        notes(database).put("new", "later")
        assert "made again from its second copy" in storage_problem(database)
    assert path.with_name("box.sqlite.damaged-1").read_bytes() == damaged
    path.unlink()
    with opened(path) as database:
        assert notes(database).load() == NOTES | {"new": "later"}
        for kept in path.parent.glob("*.damaged-*"):
            kept.unlink()
        assert storage_problem(database) is None


@pytest.mark.parametrize("name", ["box.sqlite", "box.spare"])
@pytest.mark.parametrize("harm", ["a later page", "sector wiped", "deleted"])
async def test_damage_to_a_file_in_use_is_found_and_mended(path, name, harm):
    with opened(path) as database:
        HARMS.get(harm, lambda path: path.unlink())(path.with_name(name))
        await database.inspect()
        assert f"{name}.damaged-1" in storage_problem(database)
        notes(database).put("new", "later")
    other = {"box.sqlite": "box.spare", "box.spare": "box.sqlite"}[name]
    path.with_name(other).unlink()
    with opened(path) as database:
        assert notes(database).load() == NOTES | {"new": "later"}


def test_a_transaction_that_meets_damage_is_completed(path):
    with opened(path) as database:
        database.migrate("counts", ["CREATE TABLE counts (number INTEGER)"])
        HARMS["a later page"](path)
        with database.transaction():
            database.execute("INSERT INTO counts VALUES (1)")
            assert notes(database).load() == NOTES
            database.execute("INSERT INTO counts VALUES (2)")
        assert path.with_name("box.sqlite.damaged-1").exists()
        assert database.execute("SELECT number FROM counts") == [(1,), (2,)]


def test_a_lost_log_does_not_turn_time_back(path, tmp_path_factory):
    with opened(path) as database:
        notes(database).put("new", "later")
        crashed = shutil.copytree(path.parent, tmp_path_factory.mktemp("card") / "state")
    overwrite(crashed / "box.sqlite-wal", 0, bytes(512))
    with opened(crashed / "box.sqlite") as database:
        assert notes(database).load()["new"] == "later"


def test_another_database_in_its_place_is_not_overruled_by_the_spare(path, tmp_path_factory):
    with opened(tmp_path_factory.mktemp("other") / "box.sqlite") as other:
        pass
    shutil.copy(other.path, path)
    with opened(path) as database:
        assert notes(database).load() == {}
        assert storage_problem(database) is None


def test_a_restored_backup_is_not_overruled_by_the_spare(tmp_path):
    config, backup, passphrase = tmp_path / "box.toml", io.BytesIO(), "twelve letters"
    config.write_text('version = 1\nid = "box"\n')
    with opened(config.parent / "state" / "box.sqlite") as database:
        notes(database).put("before", "the backup")
        write_backup(config, backup, passphrase)
        notes(database).put("after", "the backup")
    config.unlink()
    backup.seek(0)
    restore_backup(config, backup, passphrase)
    with opened(database.path) as database:
        assert list(notes(database).load()) == ["before"]
        assert storage_problem(database) is None


def test_two_damaged_files_fill_each_others_holes(path):
    overwrite(path, 8 * PAGE, bytes(PAGE))
    overwrite(path.with_suffix(".spare"), 10 * PAGE, bytes(PAGE))
    with opened(path) as database:
        assert notes(database).load() == NOTES
        assert "rescued" in storage_problem(database)
    assert {"box.sqlite.salvaged-1", "box.spare.damaged-1"} <= {each.name for each in path.parent.iterdir()}


@pytest.mark.parametrize("page", [1, 8])
def test_the_same_hole_in_both_files_costs_only_its_rows(path, page):
    """Page 1 holds the versions of the tables."""
    for each in (path, path.with_suffix(".spare")):
        overwrite(each, page * PAGE, bytes(PAGE))
    with opened(path) as database:
        rescued = notes(database).load()
    assert rescued.items() <= NOTES.items()
    assert len(rescued) >= len(NOTES) - PAGE // 120


def test_an_entry_that_is_garbled_in_both_files_is_left_out(path):
    change_a_quote(path)
    change_a_quote(path.with_suffix(".spare"))
    with opened(path) as database:
        assert NOTES.keys() - notes(database).load().keys() == {"note 7"}
        assert "left out of: notes" in storage_problem(database)


@pytest.mark.parametrize("harm", [None, "header"])
def test_a_start_on_a_full_card_reads_everything_and_stores_once_there_is_room(path, harm):
    if harm:
        HARMS[harm](path)
    with contextlib.ExitStack() as held:
        with full_card():
            database = held.enter_context(opened(path))
            with database.starting():
                database.migrate("counts", ["CREATE TABLE counts (number INTEGER)"])
            assert notes(database).load() == NOTES
            with pytest.raises(StoreError):
                database.execute("INSERT INTO counts VALUES (1)")
            database.tend()
            assert "the card is full" in storage_problem(database)
        database.tend()
        database.execute("INSERT INTO counts VALUES (2)")
        assert database.refusal is None
    with opened(path) as database:
        assert database.execute("SELECT number FROM counts") == [(2,)]


def test_nothing_counts_as_safe_while_only_one_file_holds_it(path):
    with opened(path) as database, contextlib.closing(sqlite3.connect(path.with_suffix(".spare"))) as other:
        other.execute("BEGIN IMMEDIATE")
        notes(database).put("new", "later")
        assert not database.is_safe
        with pytest.raises(StoreError):
            notes(database).put("newer", "later")
        other.rollback()
        database.tend()
        assert database.is_safe


def test_a_torn_write_leaves_the_other_limits_file(tmp_path):
    file = LimitsFile(tmp_path / "box.sqlite")
    file.write(1, b"older")
    sizes = [each.stat().st_size for each in sorted(tmp_path.iterdir())]
    file.write(2, b"newer")
    assert file.read() == [b"newer", b"older"]
    assert [each.stat().st_size for each in sorted(tmp_path.iterdir())] == sizes
    overwrite(tmp_path / "box.limits-0", 12, b"\xff")
    assert file.read() == [b"older"]
