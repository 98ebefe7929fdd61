"""Backup and restore beside PostgreSQL's own tools, and one sample for InfluxDB. Argument: boxes."""

import asyncio
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from sqlalchemy import URL, make_url

from bench.dashboard import TIMING, make_config, seed
from clscore.times import utc_now
from clslab.fleet.postgres import running_postgres
from emt_backend.access.callers import SYSTEM
from emt_backend.boxes.enrolment import Enrolment, enrol_all
from emt_backend.boxes.live import Live
from emt_backend.core.backup import restore_backup, write_backup
from emt_backend.core.database import open_database
from emt_backend.monitoring.influx.points import sample_lines
from emt_backend.monitoring.influx.tables import enqueue, pack, waiting_bytes
from emt_backend.runtime.wiring import create_fleet


def _timed(name: str, action: Callable[[], object]) -> None:
    began_s = time.monotonic()
    action()
    print(f"{name:32}{time.monotonic() - began_s:7.1f} s", flush=True)


def _seed_and_sample(folder: Path, count: int) -> URL:
    config = make_config(folder)
    with open_database(config.database_url()) as database:
        wanted = {
            f"box-{number:05}": Enrolment(
                gateway_id=f"EBEN{number:010}",
                grid_area=f"area-{number % 4}",
                feeder=f"feeder-{number % 200:03}",
            )
            for number in range(count)
        }
        with database.transaction() as connection:
            enrol_all(connection, SYSTEM, wanted)
        asyncio.run(seed(create_fleet(config, database, TIMING), count))
        with database.transaction() as connection:
            began_s = time.process_time()
            lines = sample_lines(connection, Live(utc_now(), TIMING.silence), config.prices, int(time.time()))
            enqueue(connection, pack(1, lines), 2**30)
            cpu_s, size = time.process_time() - began_s, waiting_bytes(connection)
    print(f"one sample for InfluxDB: {cpu_s:.2f} s of CPU, {size / 1024:.0f} KiB in the buffer")
    return config.database_url()


def main(arguments: list[str]) -> int:
    with tempfile.TemporaryDirectory() as name, running_postgres(durable=True) as server:
        folder = Path(name)
        sqlite = _seed_and_sample(folder, int(arguments[0]) if arguments else 10_000)
        first, second = make_url(server.new_database()), make_url(server.new_database())
        backup, dump = folder / "backup", folder / "dump"

        def tool(program: str, url: URL, *flags: str) -> None:
            address = url.set(drivername="postgresql").render_as_string(hide_password=False)
            subprocess.run([server.programs / program, f"--dbname={address}", *flags], check=True)

        _timed("backup of SQLite", lambda: write_backup(sqlite, backup))
        _timed(
            "restore to SQLite", lambda: restore_backup(backup, sqlite.set(database=f"{name}/new"), folder)
        )
        _timed("restore to PostgreSQL", lambda: restore_backup(backup, first, folder))
        _timed("backup of PostgreSQL", lambda: write_backup(first, folder / "again"))
        _timed("pg_dump", lambda: tool("pg_dump", first, "--format=custom", f"--file={dump}"))
        _timed("pg_restore", lambda: tool("pg_restore", second, str(dump)))
        sizes = {"SQLite": Path(str(sqlite.database)), "backup": backup, "pg_dump": dump}
        print(", ".join(f"{key} {path.stat().st_size / 2**20:.0f} MiB" for key, path in sizes.items()))
    return 0
