"""Opens, examines, copies and puts aside one SQLite file."""

import contextlib
import errno
import itertools
import os
import resource
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

FAULTS = (sqlite3.Error, UnicodeDecodeError, OSError)
"""What a broken file or card can raise. SQLite's own messages may quote the garbage."""
# The main file last, so that no log outlives the file that it belongs to.
SUFFIXES = ("-wal", "-shm", "-journal", "")

_LOCKED_OUT_S = 0.25
_MARGIN_BYTES = 2**20
_UNREADABLE = (sqlite3.SQLITE_IOERR_READ, sqlite3.SQLITE_IOERR_SHORT_READ, sqlite3.SQLITE_IOERR_CORRUPTFS)


class Stamp(NamedTuple):
    """In the file's header, and written with every transaction."""

    lineage: int = 0
    """Drawn once, and the same in every copy."""
    revision: int = 0


class Finding(NamedTuple):
    damage: str | None = None
    stamp: Stamp = Stamp()
    zeroed: int = 0
    """Rows that hold a NUL. That is what a wiped sector leaves in a value, where SQLite does not look."""


def is_damage(error: Exception) -> bool:
    if (code := getattr(error, "sqlite_errorcode", None)) is None:
        return isinstance(error, UnicodeDecodeError) or "Could not decode" in str(error)
    return code & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) or code in _UNREADABLE


def is_bad_statement(error: Exception) -> bool:
    """The file and the card are fine."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    is_refused = code in (0, sqlite3.SQLITE_ERROR, sqlite3.SQLITE_CONSTRAINT, sqlite3.SQLITE_MISMATCH)
    return isinstance(error, sqlite3.Error) and is_refused and not is_damage(error)


def describe(error: Exception) -> str:
    text = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    return "".join(each for each in text[:100] if each.isascii() and each.isprintable())


def beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def size_of(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0


def room_in(folder: Path) -> int:
    """How many bytes a new file could take. Finding out writes nothing."""
    try:
        card = os.statvfs(folder)
    except OSError:
        return 0
    free = 0 if card.f_flag & os.ST_RDONLY else card.f_bavail * card.f_frsize
    allowed, _ = resource.getrlimit(resource.RLIMIT_FSIZE)
    return free if allowed == resource.RLIM_INFINITY else min(free, allowed)


def in_memory() -> sqlite3.Connection:
    return sqlite3.connect(":memory:", isolation_level=None)


def open_for_writing(path: Path) -> sqlite3.Connection:
    with contextlib.ExitStack() as on_failure:
        connection = sqlite3.connect(path, isolation_level=None, timeout=_LOCKED_OUT_S)
        on_failure.callback(connection.close)
        connection.execute("PRAGMA journal_mode = WAL")
        # What has been acknowledged must survive a power cut.
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA cache_size = -200")  # KiB; the kernel caches the file anyway
        stamp_of(connection)
        on_failure.pop_all()
    return connection


@contextlib.contextmanager
def reading(path: Path, *, is_in_use: bool = False) -> Iterator[sqlite3.Connection]:
    """Leaves the file as it is. Unless it is in use, this also works where nothing can be written."""
    if not size_of(path):  # SQLite would take it for a new database, and delete its log
        raise FileNotFoundError(errno.ENOENT, "the file is missing or empty")
    uri = f"{path.absolute().as_uri()}?mode=ro"
    with contextlib.closing(sqlite3.connect(uri, uri=True, isolation_level=None)) as connection:
        try:
            stamp_of(connection)
            needs_room = False
        except FAULTS as error:
            needs_room = not is_in_use and not is_damage(error)
        if not needs_room:
            yield connection
            return
    with contextlib.closing(sqlite3.connect(f"{uri}&vfs=unix-none", uri=True, isolation_level=None)) as alone:
        alone.execute("PRAGMA locking_mode = EXCLUSIVE")  # keeps the log's index in memory
        yield alone


def stamp_of(connection: sqlite3.Connection) -> Stamp:
    names = ("application_id", "user_version")
    return Stamp(*(connection.execute(f"PRAGMA {name}").fetchone()[0] for name in names))


def examine(path: Path, *, is_in_use: bool = False) -> Finding:
    """Reads all of the file. One in use may be examined from any thread."""
    stamp = Stamp()
    try:
        with reading(path, is_in_use=is_in_use) as connection:
            connection.execute("BEGIN")
            stamp = stamp_of(connection)
            if connection.execute("PRAGMA integrity_check(1)").fetchall() != [("ok",)]:
                return Finding("its pages do not fit together", stamp)
            return Finding(None, stamp, _count_zeroed(connection))
    except FAULTS as error:
        is_certain = not is_in_use or is_damage(error) or isinstance(error, FileNotFoundError)
        return Finding(describe(error) if is_certain else None, stamp)


def _count_zeroed(connection: sqlite3.Connection) -> int:
    count = 0
    for (table,) in connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
        columns = connection.execute("SELECT name FROM pragma_table_info(?) WHERE type = 'TEXT'", [table])
        if tests := [f"instr(CAST([{name}] AS BLOB), x'00')" for (name,) in columns]:
            count += connection.execute(
                f"SELECT count(*) FROM [{table}] WHERE {' OR '.join(tests)}"
            ).fetchone()[0]
    return count


def copy_to_memory(source: sqlite3.Connection) -> sqlite3.Connection:
    with contextlib.ExitStack() as on_failure:
        memory = on_failure.enter_context(contextlib.closing(in_memory()))
        source.backup(memory, progress=_give_up_if_locked)
        on_failure.pop_all()
    return memory


def require_room(source: sqlite3.Connection, folder: Path) -> None:
    """For a copy and its log. Trying without it would wear the card out."""
    [(size,)] = source.execute("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size")
    if room_in(folder) < 2 * size + _MARGIN_BYTES:
        raise OSError(errno.ENOSPC, "there is no room for a copy of the database")


def copy_to_file(source: sqlite3.Connection, target: sqlite3.Connection) -> None:
    """In one transaction."""
    source.backup(target, progress=_give_up_if_locked)
    target.execute("PRAGMA wal_checkpoint(TRUNCATE)")


def _give_up_if_locked(status: int, remaining: int, total: int) -> None:
    if status in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
        raise OSError(errno.EBUSY, "another program has locked the database")


def put_aside(path: Path, label: str) -> Path:
    """Renames a closed file and its log. A file that has vanished leaves an empty one, as a trace."""
    names = (beside(path, f".{label}-{number}") for number in itertools.count(1))
    kept = next(name for name in names if not any(beside(name, each).exists() for each in SUFFIXES))
    for suffix in SUFFIXES:
        with contextlib.suppress(FileNotFoundError):
            beside(path, suffix).rename(beside(kept, suffix))
    kept.touch(mode=0o600)
    return kept
