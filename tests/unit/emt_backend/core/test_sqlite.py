import contextlib
import sqlite3

import pytest
from sqlalchemy import make_url

from clscore.errors import Failure
from emt_backend.core.database import open_database


@pytest.fixture
def url(tmp_path):
    return make_url(f"sqlite:///{tmp_path}/fleet.sqlite")


def test_file_that_is_no_database_is_named_and_left_alone(url, tmp_path):
    (tmp_path / "fleet.sqlite").write_text("a letter " * 100)
    with pytest.raises(Failure, match=r"fleet\.sqlite: file is not a database"), open_database(url):
        pass
    assert (tmp_path / "fleet.sqlite").read_text() == "a letter " * 100


def test_sqlite_is_in_wal_mode(url):
    with open_database(url), contextlib.closing(sqlite3.connect(url.database)) as plain:
        assert plain.execute("PRAGMA journal_mode").fetchone() == ("wal",)
