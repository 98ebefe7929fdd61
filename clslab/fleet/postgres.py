"""A real PostgreSQL on loopback, in a folder that is thrown away."""

import contextlib
import itertools
import os
import pwd
import secrets
import shutil
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psycopg

from clscore.errors import Failure
from clslab.demo.ports import free_ports

_START_TIMEOUT_S = 60.0
_USER = "lab"


def find_postgres() -> Path | None:
    """The folder of the server's programs. Debian keeps them off PATH."""
    versions = sorted(
        Path("/usr/lib/postgresql").glob("[0-9]*/bin"), key=lambda each: float(each.parent.name)
    )
    initdb = shutil.which("initdb", path=os.pathsep.join([*map(str, versions[::-1]), *os.get_exec_path()]))
    return Path(initdb).resolve().parent if initdb else None


class Postgres:
    def __init__(self, programs: Path, folder: Path, durable: bool) -> None:
        self.programs = programs
        """Holds pg_dump and psql too."""
        self.port = next(free_ports())
        self._folder, self._durable = folder, durable
        self._password = secrets.token_hex(16)
        self._numbers = itertools.count(1)
        self._process: subprocess.Popen[bytes] | None = None
        self._options: dict[str, Any] = {"cwd": folder, "stdin": subprocess.DEVNULL}
        (folder / "password").write_text(self._password)
        if os.geteuid() == 0:  # which PostgreSQL refuses to be
            nobody = pwd.getpwnam("nobody")
            self._options |= {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            for path in folder, folder / "password":
                os.chown(path, nobody.pw_uid, nobody.pw_gid)
        flags = f"-D data -U {_USER} -A password --pwfile=password -E UTF8 --locale=C --no-sync".split()
        made = subprocess.run(
            [programs / "initdb", *flags], capture_output=True, check=False, **self._options
        )
        if made.returncode:
            raise Failure(f"initdb failed: {made.stderr.decode(errors='replace')[-500:]}")

    @property
    def pid(self) -> int:
        assert self._process is not None
        return self._process.pid

    def new_database(self) -> str:
        """The SQLAlchemy URL of an empty database."""
        name = f"lab{next(self._numbers)}"
        with self._connect() as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return f"postgresql+psycopg://{_USER}:{self._password}@127.0.0.1:{self.port}/{name}"

    def start(self) -> None:
        """After `stop`, it returns on the same port with the same data."""
        settings = {"listen_addresses": "127.0.0.1", "port": self.port, "unix_socket_directories": ""}
        settings |= {"fsync": "on" if self._durable else "off"}
        command = [
            str(self.programs / "postgres"),
            "-D",
            "data",
            *(f"--{k}={v}" for k, v in settings.items()),
        ]
        # So that it ends with us, even after SIGKILL. Linux ties this to the thread that starts it.
        if (setpriv := shutil.which("setpriv")) and threading.current_thread() is threading.main_thread():
            command = [setpriv, "--pdeathsig", "QUIT", *command]
        with (self._folder / "log").open("ab") as log:
            self._process = subprocess.Popen(command, stdout=log, stderr=log, **self._options)
        deadline = time.monotonic() + _START_TIMEOUT_S
        while self._process.poll() is None and time.monotonic() < deadline:
            with contextlib.suppress(psycopg.OperationalError), self._connect():
                return
            time.sleep(0.05)
        raise Failure(
            f"PostgreSQL did not start: {(self._folder / 'log').read_text(errors='replace')[-500:]}"
        )

    def stop(self) -> None:
        """At once, as in a crash."""
        if self._process is not None:
            self._process.send_signal(signal.SIGQUIT)
            self._process.wait()
            self._process = None

    def _connect(self) -> psycopg.Connection[Any]:
        login = f"user={_USER} password={self._password} dbname=postgres"
        return psycopg.connect(f"host=127.0.0.1 port={self.port} {login}", autocommit=True)


@contextlib.contextmanager
def running_postgres(*, durable: bool = False) -> Iterator[Postgres]:
    """With `durable`, a commit waits for the disk, as a benchmark needs."""
    if (programs := find_postgres()) is None:
        raise Failure("PostgreSQL's programs are missing; on Debian, install the package postgresql")
    with tempfile.TemporaryDirectory(prefix="lab-postgres-") as folder:
        server = Postgres(programs, Path(folder), durable)
        try:
            server.start()
            yield server
        finally:
            server.stop()
