"""The set-up in a terminal beside the real service, a start that fails, and the move to a new card."""

import contextlib
import io
import socket
import sqlite3
import subprocess
import sys

import httpx
import pytest

from clscore.config import load_config
from clscore.errors import InputError
from steuerbox.config.box import BoxConfig
from steuerbox.integrations.backend.identity import make_identity
from steuerbox.setup import backup
from steuerbox.setup.backup import restore_backup, write_backup
from tests.rigs.trust import command
from tests.rigs.wizard import CUSTOMER, INSTALLER, Browser, Service, configured
from tests.support import wait_for

PASSPHRASE = "zwölf Zeichen lang"
FIRST_START = [
    *(INSTALLER, INSTALLER, CUSTOMER, CUSTOMER, "", ""),
    *("Lindenweg 3", "35", "ems", ""),
    *("none", "", ""),
    *("add", "ocpp", "garage", "CP1", "long enough", "", "", "y", *[""] * 5, "127.0.0.1:0", ""),
    "",
    *("", "31,5", "", "", "0", ""),
    "Elektro GmbH",
]


@pytest.fixture
def init(monkeypatch, capsys):
    def run(service, lines):
        monkeypatch.setenv("LC_ALL", "C")
        typed = "".join(f"{line}\r\n" for line in lines).encode()
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(typed)))
        return command(monkeypatch, capsys, "steuerbox", "init", "--config", service.config)

    return run


def logbook_of(service):
    with Browser(base_url=service.url) as customer:

        def is_let_in():
            with contextlib.suppress(httpx.TransportError):
                return "garage" in customer.log_in(CUSTOMER).text

        wait_for(lambda: not (service.folder / "web-sessions.json").exists() and service.answers())
        wait_for(is_let_in)
        return customer.get("/api/v1/logbook").json()


def test_init_sets_up_the_waiting_service_and_a_backup_moves_it_to_a_new_card(tmp_path, init, monkeypatch):
    with Service(tmp_path / "old").running_here(monkeypatch) as old:
        code, said = init(old, FIRST_START[:8])
        assert code == 2 and "the input ended at: Control under" in said
        code, said = init(old, FIRST_START[6:])
        assert code == 1 and "garage: Failed" in said, said  # no wallbox has connected
        assert "Minimum under §14a: 4,200 W" in said and "Set up by: Elektro GmbH" in said
        written = old.config.read_text()

        with socket.create_server(("127.0.0.1", 0)) as taken:
            elsewhere = f"127.0.0.1:{taken.getsockname()[1]}"
            change = ["logins", *[""] * 5, elsewhere, "gateway", "", "", "y", "other", "", "", "why not"]
            code, said = init(old, change)
        assert code == 1 and "took them back: cannot serve pages" in said, said
        assert old.config.read_text() == written
        before = logbook_of(old)
        assert before["seal"]["problem"] is None

        with Browser(base_url=old.url) as installer:
            assert "took them back" in installer.log_in(INSTALLER).text
            saved = installer.send_form("/setup/backup", passphrase=PASSPHRASE, again=PASSPHRASE).content
    assert b"PRIVATE KEY" not in saved

    with Service(tmp_path / "new").running_here(monkeypatch) as new, Browser(base_url=new.url) as installer:
        assert installer.get("/setup", headers={"Authorization": f"Bearer {new.code}"}).status_code == 401
        installer.log_in(new.code)
        refused = installer.send_form("/setup/restore", {"backup": saved}, passphrase="another passphrase")
        assert refused.status_code == 422 and not new.config.exists()
        assert (
            old.address
            in installer.send_form("/setup/restore", {"backup": saved}, passphrase=PASSPHRASE).text
        )
        new.address, new.url = old.address, old.url
        after = logbook_of(new)
    assert after["seal"] == before["seal"]
    newest, *older = after["entries"]
    assert older == before["entries"]
    assert (newest["entry"]["kind"], newest["entry"]["journal"]) == ("start", older[0]["entry"]["journal"])


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """Its keys and its state lie outside the configuration's folder."""
    root = tmp_path_factory.mktemp("scattered")
    for name in "box", "box.next", "gateway":
        make_identity(name, root / "keys" / f"{name}.crt", root / "keys" / f"{name}.key")
    (root / "var").mkdir()
    with contextlib.closing(sqlite3.connect(root / "var" / "box.sqlite")) as running:
        running.executescript("PRAGMA journal_mode = WAL; CREATE TABLE t (x); INSERT INTO t VALUES (7)")
        text = f"""state_dir = "../var"
            uplink.secret = "s"
            [channel]
            mode = "hks5"
            accept = "127.0.0.1:0"
            cert = "{root}/keys/box.crt"
            key = "../keys/box.key"
            gateway_cert = "../keys/gateway.crt"
        """
        out = io.BytesIO()
        write_backup(configured(root / "etc", text).config_path, out, PASSPHRASE)
    return root, out.getvalue()


def test_restore_gathers_scattered_files_and_keeps_what_was_there(saved, tmp_path, monkeypatch, capsys):
    root, data = saved
    path = tmp_path / "config.toml"
    monkeypatch.setenv("STEUERBOX_PASSPHRASE", PASSPHRASE)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    assert command(monkeypatch, capsys, "steuerbox", "restore", "--config", path)[0] == 0
    config = load_config(path, BoxConfig)
    key = config.channel.key
    assert key.is_relative_to(tmp_path) and key.stat().st_mode & 0o777 == 0o600
    assert key.with_name("box.next.key").read_text() == (root / "keys" / "box.next.key").read_text()
    with contextlib.closing(sqlite3.connect(config.state_dir / "box.sqlite")) as database:
        assert database.execute("SELECT x FROM t").fetchall() == [(7,)]
    with pytest.raises(InputError, match="not set up"):
        restore_backup(path, io.BytesIO(data), PASSPHRASE)
    path.unlink()
    key.write_text("a newer key")
    restore_backup(path, io.BytesIO(data), PASSPHRASE)
    assert [each.read_text() for each in tmp_path.glob("before-restore-*/**/box.key")] == ["a newer key"]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: b"", "not a backup"),
        (lambda data: data[:-1], "damaged"),
        (lambda data: data[:99] + bytes([data[99] ^ 1]) + data[100:], "damaged"),
        (lambda data: data.replace(b"backup 1", b"backup 2", 1), "newer release"),
    ],
)
def test_a_spoilt_backup_leaves_nothing_behind(saved, tmp_path, spoil, cause):
    with pytest.raises(InputError, match=cause):
        restore_backup(tmp_path / "config.toml", io.BytesIO(spoil(saved[1])), PASSPHRASE)
    assert list(tmp_path.iterdir()) == []


def test_an_older_release_refuses_the_backup(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(backup, "__version__", "0.0.1")
    with pytest.raises(InputError, match="install that first"):
        restore_backup(tmp_path / "config.toml", io.BytesIO(saved[1]), PASSPHRASE)


def test_a_configured_box_loads_only_the_way_to_the_set_up(tmp_path):
    script = """if True:
        import asyncio, os, pathlib, sys
        from steuerbox.cli.run import _serve_box
        def ready():
            print(*sorted(name for name in sys.modules if name.startswith("steuerbox.setup.")), flush=True)
            os._exit(0)
        asyncio.run(_serve_box(pathlib.Path(sys.argv[1]), ready))
    """
    path = configured(tmp_path, 'web.listen = "127.0.0.1:0"').config_path
    loaded = subprocess.check_output([sys.executable, "-c", script, path], text=True)
    assert loaded.split() == ["steuerbox.setup.routes", "steuerbox.setup.signals"]
