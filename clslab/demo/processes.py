"""Keeps the demo's processes running, and ends them with the demo however it ends."""

import asyncio
import contextlib
import logging
import os
import subprocess
import sys
import time
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from clscore.backoff import Backoff
from clscore.files import read_text

log = logging.getLogger(__name__)

ENVIRONMENT_FILE = "environment"
"""In a process's folder, if there is one: lines of NAME=value."""

_STOP_TIMEOUT_S = 5.0
_STEADY_AFTER_S = 5.0
_MAX_LOG_BYTES = 8 * 2**20


@dataclass
class Service:
    name: str
    arguments: Sequence[str]
    """What follows `python -m`."""
    log_path: Path
    process: subprocess.Popen[bytes] = field(init=False)
    started_at: float = field(init=False)
    restart_at: float | None = None
    backoff: Backoff = field(default_factory=lambda: Backoff(longest_s=10))

    def environment(self) -> dict[str, str]:
        path = self.log_path.with_name(ENVIRONMENT_FILE)
        lines = read_text(path, 2**16).splitlines() if path.exists() else []
        return dict(line.split("=", 1) for line in lines if "=" in line[1:])

    def last_words(self) -> str:
        return "\n".join(self.log_path.read_text(errors="replace").splitlines()[-5:])


class Supervisor:
    def __init__(self, group: int) -> None:
        self._group = group
        self.services: dict[str, Service] = {}

    def start(self, service: Service) -> None:
        path = service.log_path
        if path.exists() and path.stat().st_size > _MAX_LOG_BYTES:
            path.replace(path.with_suffix(".old"))
        with path.open("ab") as output:
            service.process = subprocess.Popen(
                # -P: a folder in the working directory must not stand in for one of our packages.
                [sys.executable, "-P", "-m", *service.arguments],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                process_group=self._group,
                env=os.environ | service.environment(),
            )
        service.started_at, service.restart_at = time.monotonic(), None
        self.services[service.name] = service

    def ended(self) -> list[Service]:
        return [service for service in self.services.values() if service.process.poll() is not None]

    def restart_ended(self) -> None:
        now = time.monotonic()
        for service in self.ended():
            if service.restart_at is None:
                if now - service.started_at > _STEADY_AFTER_S:
                    service.backoff.reset()
                service.restart_at = now + service.backoff.next_delay_s()
                code = service.process.returncode
                log.warning("%s ended with code %d; restarting it (%s)", service.name, code, service.log_path)
            if now >= service.restart_at:
                self.start(service)

    async def stop(self) -> None:
        for service in self.services.values():
            service.process.terminate()
        deadline = time.monotonic() + _STOP_TIMEOUT_S
        while len(self.ended()) < len(self.services) and time.monotonic() < deadline:
            await asyncio.sleep(0.02)


@contextlib.asynccontextmanager
async def supervising() -> AsyncIterator[Supervisor]:
    """All services share the process group of a guard, which kills that group once our pipe to it closes.

    The kernel closes the pipe even if we are killed, and the group includes what the services started.
    """
    command = ["/bin/sh", "-c", "trap '' HUP INT TERM; read _; kill -s KILL 0"]
    guard = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, process_group=0)
    supervisor = Supervisor(guard.pid)
    try:
        yield supervisor
    finally:
        try:
            await supervisor.stop()
        finally:
            guard.communicate()
            for service in supervisor.services.values():
                service.process.kill()
                service.process.wait()
