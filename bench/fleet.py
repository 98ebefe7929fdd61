"""A fleet of light boxes over real TLS, against three NATS nodes, two head ends, two workers and PostgreSQL.

Boxes and backend share this machine. HAProxy, if installed, ends the same TLS at the smallest size as the
baseline. The arguments are the sizes, by default 1000 10000. The output is the table in docs/scaling.md.
"""

import asyncio
import contextlib
import os
import resource
import signal
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Sequence
from pathlib import Path

import psutil
from sqlalchemy import Select, func, select

from bench._fleet_relay import (
    all_connected,
    cpu_s,
    find_haproxy,
    measure_haproxy,
    memory_kib,
    message_us,
    until,
)
from bench._fleet_report import Measured, print_report
from clscore.errors import Failure, InputError
from clscore.garbage import collect_seldom
from clscore.times import utc_now
from clslab.fleet.backend import HEAD_ENDS, WORKERS, LabBackend
from clslab.fleet.boxes import running
from clslab.fleet.postgres import running_postgres
from emt_backend.boxes.links import links
from emt_backend.boxes.tables import site_states
from emt_backend.core.database import Database, open_database

_SPARE_DESCRIPTORS = 200


class _Run:
    def __init__(self, backend: LabBackend, count: int, postgres_pid: int) -> None:
        self.backend, self.postgres_pid = backend, postgres_pid
        self.boxes = backend.enrol(count)
        self.measured = Measured(count)

    def parts(self) -> dict[str, list[psutil.Process]]:
        parts = defaultdict(list, boxes=[psutil.Process()])
        for name, child in self.backend.processes.items():
            process = psutil.Process(child.pid)
            parts["NATS"] += process.children()
            kind = "head ends" if name in HEAD_ENDS else "workers" if name in WORKERS else "NATS"
            parts[kind].append(process)
        postgres = psutil.Process(self.postgres_pid)
        parts["PostgreSQL"] = [postgres, *postgres.children()]
        return parts

    @contextlib.asynccontextmanager
    async def bounded(self, name: str) -> AsyncIterator[None]:
        print(f"{len(self.boxes)} boxes: {name} ...", file=sys.stderr)
        longest_s = 120 + 0.04 * len(self.boxes)
        try:
            async with asyncio.timeout(longest_s):
                yield
        except TimeoutError:
            connected = sum(box.channel is not None for box in self.boxes)
            state = (
                f"{connected} of {len(self.boxes)} boxes are connected; the load is {os.getloadavg()[0]:.1f}"
            )
            raise Failure(f"{name} took more than {longest_s:g} s; {state}") from None

    @contextlib.asynccontextmanager
    async def step(self, name: str) -> AsyncIterator[None]:
        before = {part: cpu_s(processes) for part, processes in self.parts().items()}
        async with self.bounded(name):
            yield
        used = {part: cpu_s(processes) - before[part] for part, processes in self.parts().items()}
        self.measured.cpu_ms[name] = {part: seconds / len(self.boxes) * 1e3 for part, seconds in used.items()}

    async def measure(self, database: Database) -> None:
        boxes, measured = self.boxes, self.measured
        head_ends = self.parts()["head ends"]
        brokers = [child for process in head_ends for child in process.children()]
        idle_kib, idle_brokers_kib = memory_kib(head_ends), memory_kib(brokers)
        measured.idle_broker_mib = idle_brokers_kib / len(brokers) / 1024
        async with running(boxes):
            async with self.step("Login"):
                await self._all_greeted(database)
            # The first record pins a box's key, so that its receipts are verified too.
            async with self.step("Signed record"):
                for box in boxes:
                    box.sign_record()
                await until(lambda: not any(box.outbox for box in boxes))
            async with self.step("Status"):
                reported = select(func.count()).where(site_states.c.at >= utc_now())
                for box in boxes:
                    box.send(box.status())
                await self._counts_all(database, reported)
            async with self.step("Command"):
                command_id = await self._command()
            receipts = (await self.backend.ask("GET", f"/commands/{command_id}"))["receipts"]
            if receipts != {box.id: "applied" for box in boxes}:
                raise Failure("the backend has acknowledged receipts that it does not show")
            measured.channel_kib = (memory_kib(head_ends) - idle_kib) / len(boxes)
            measured.broker_kib = (memory_kib(brokers) - idle_brokers_kib) / len(boxes)
            async with self.bounded("Restart"):
                began_s = time.monotonic()
                self.backend.kill(*HEAD_ENDS)
                await self._all_greeted(database, HEAD_ENDS)
                measured.restart_s = time.monotonic() - began_s
            # As behind HAProxy, nobody takes the messages from the broker.
            self.backend.kill(*WORKERS)
            async with self.bounded("Relay"):
                await asyncio.sleep(6)  # until the head ends have stored what they saw at the logins
                measured.message_us = await message_us(boxes, self.parts()["head ends"])

    async def _all_greeted(self, database: Database, starting: Sequence[str] = ()) -> None:
        """Back means that the backend has handled the box's Hello."""
        greeted = select(func.count()).where(links.c.greeted_at > utc_now())
        await self.backend.start(*starting)
        await all_connected(self.boxes)
        await self._counts_all(database, greeted)

    async def _counts_all(self, database: Database, query: Select[int]) -> None:
        while await database.read(lambda connection: connection.scalar(query)) != len(self.boxes):
            await asyncio.sleep(0.2)

    async def _command(self) -> str:
        began_s = time.monotonic()
        command_id = await self.backend.command("red")
        await until(lambda: all(command_id in box.commands and not box.outbox for box in self.boxes))
        self.measured.acknowledged_s = time.monotonic() - began_s
        self.measured.received_s = max(box.commands[command_id] for box in self.boxes) - began_s
        return command_id


async def _measure(count: int, haproxy: str | None) -> Measured:
    with tempfile.TemporaryDirectory() as folder, running_postgres(durable=True) as postgres:
        backend = LabBackend(Path(folder), postgres.new_database())
        run = _Run(backend, count, postgres.pid)
        async with backend.running():
            with open_database(backend.config.database_url()) as database:
                await run.measure(database)
        if haproxy is not None:
            async with run.bounded("HAProxy"):
                run.measured.haproxy = await measure_haproxy(haproxy, backend, run.boxes)
        return run.measured


def main(arguments: list[str]) -> int:
    if not all(each.isdecimal() and int(each) >= 100 for each in arguments):
        raise InputError("the arguments are fleet sizes from 100 on")
    collect_seldom()
    counts = sorted(set(map(int, arguments))) or [1000, 10_000]
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    # A channel takes two, and chance may give one head end a little more than its half.
    if (needed := int(counts[-1] * 1.1) + _SPARE_DESCRIPTORS) > most >= 0:
        raise Failure(f"{counts[-1]} boxes need {needed} file descriptors; `ulimit -Hn` is {most}")
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))  # leaves no folder behind
    runs: list[Measured] = []
    try:
        for count in counts:
            runs.append(asyncio.run(_measure(count, None if runs else find_haproxy())))
    finally:  # a size that fails does not cost the figures of the smaller ones
        is_met = bool(runs) and print_report(runs)
    return int(not is_met)
