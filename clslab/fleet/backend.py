"""The backend on loopback, as the processes that users run: a cluster, or the single one."""

import asyncio
import contextlib
import secrets
import subprocess
import sys
from collections.abc import AsyncIterator, Sequence
from pathlib import Path
from typing import Any

import httpx
import tomli_w

from clscore.address import Address
from clscore.channel.tls import Pinned, TlsContext, read_certificates
from clscore.errors import Failure
from clscore.files import write_atomically
from clslab.demo.client import CONNECTION_REUSE
from clslab.demo.ports import free_ports
from clslab.fleet.boxes import LightBox, Surroundings
from clslab.pki import LabPki
from emt_backend.access.callers import SYSTEM
from emt_backend.boxes.enrolment import Enrolment, enrol_all
from emt_backend.broker.tether import tethered
from emt_backend.core.config import load_backend_config
from emt_backend.core.database import open_database

NODES = ("node-a", "node-b", "node-c")
HEAD_ENDS = ("headend-1", "headend-2")
WORKERS = ("worker-1", "worker-2")
SINGLE = "backend"

_GATEWAYS = 20
"""Boxes share gateway certificates, which saves making them. The head end checks each handshake in full."""


class LabBackend:
    def __init__(self, folder: Path, postgres_url: str | None, **sections: dict[str, Any]) -> None:
        """A cluster if PostgreSQL is given. `sections` add to those of the configuration."""
        self.folder, self.pki = folder, LabPki(folder / "pki")
        self.names = (*NODES, *HEAD_ENDS, *WORKERS) if postgres_url else (SINGLE,)
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        ports = free_ports()
        self._addresses = {name: [Address("127.0.0.1", next(ports)) for _ in "12"] for name in self.names}
        self._token = secrets.token_hex(16)
        self._http = httpx.AsyncClient(
            headers={"Authorization": f"Bearer {self._token}"},
            timeout=60,
            trust_env=False,
            limits=CONNECTION_REUSE,
        )
        head_ends = [self._addresses[name][0] for name in (HEAD_ENDS if postgres_url else self.names)]
        self.around = Surroundings(head_ends)
        write_atomically(folder / "broker.secret", secrets.token_hex(32))
        for name in self.names:
            settings = self._settings(name, postgres_url)
            for section, more in sections.items():
                settings[section] |= more
            write_atomically(self.config_file(name), tomli_w.dumps(settings))
        self.config = load_backend_config(self.config_file(self.names[0]))

    def _settings(self, name: str, postgres_url: str | None) -> dict[str, Any]:
        emt, (for_gateways, for_operators) = self.pki.emt(), self._addresses[name]
        files = {"cert": str(emt.cert), "key": str(emt.key), "roots": [str(self.pki.root.cert)]}
        settings = {
            "version": 1,
            "state_dir": name,
            "web": {"listen": str(for_operators), "token": self._token},
            "headend": {"listen": str(for_gateways), **files},
            "broker": {"secret_file": "broker.secret"},
        }
        if postgres_url is None:
            return settings
        keys = "address", "peer_address"
        nodes = {node: dict(zip(keys, map(str, self._addresses[node]), strict=True)) for node in NODES}
        return settings | {"database": postgres_url, "cluster": {"nodes": nodes}}

    def config_file(self, name: str) -> Path:
        return self.folder / f"{name}.toml"

    def log(self, name: str) -> str:
        """Of its latest start."""
        return (self.folder / f"{name}.log").read_text(errors="replace")

    def enrol(self, count: int) -> list[LightBox]:
        trust = Pinned(read_certificates(self.pki.emt().cert)[:1])
        gateway_ids = [f"ELAB{number:010}" for number in range(min(count, _GATEWAYS))]
        gateways = [TlsContext(self.pki.gateway(each).identity(), trust) for each in gateway_ids]
        boxes, wanted = [], {}
        for number in range(count):
            box = LightBox(
                f"box-{number:06}", secrets.token_hex(16), gateways[number % _GATEWAYS], self.around
            )
            wanted[box.id] = Enrolment(gateway_id=gateway_ids[number % _GATEWAYS], secret=box.secret)
            boxes.append(box)
        with open_database(self.config.database_url()) as database, database.transaction() as connection:
            enrol_all(connection, SYSTEM, wanted)
        return boxes

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        try:
            await self.start(*self.names)
            yield
        finally:
            self.kill(*self.processes)
            await self._http.aclose()

    async def start(self, *names: str) -> None:
        """Returns once each says that it serves."""
        for name in names:
            command = [sys.executable, "-m", "emt_backend", "run", "--config", str(self.config_file(name))]
            with (self.folder / f"{name}.log").open("wb") as log:
                self.processes[name] = subprocess.Popen(
                    tethered(*command, *_flags(name)), stdout=log, stderr=log
                )
        for name in names:
            while not all(words in self.log(name) for words in _signs_of_service(name)):
                if self.processes[name].poll() is not None:
                    raise Failure(f"{name} has ended: {self.log(name)[-1000:]}")
                await asyncio.sleep(0.1)

    def kill(self, *names: str) -> None:
        for name in names:
            with self.processes.pop(name) as process:
                process.kill()

    async def ask(self, method: str, path: str, through: str | None = None, **options: Any) -> Any:
        """The API, at any worker that runs."""
        name = through or next(each for each in (*WORKERS, SINGLE) if each in self.processes)
        answer = await self._http.request(
            method, f"http://{self._addresses[name][1]}/api/v1{path}", **options
        )
        return answer.raise_for_status().json()

    async def command(self, state: str, through: str | None = None, **audience: Any) -> str:
        order = {"kind": "grid-state", "state": state} | (audience or {"group": "all"})
        return str((await self.ask("POST", "/commands", through, json=order))["id"])


def _flags(name: str) -> list[str]:
    if name in NODES:
        return ["--role", "broker", "--node", name]
    return [] if name == SINGLE else ["--role", name.partition("-")[0]]


def _signs_of_service(name: str) -> Sequence[str]:
    if name in NODES:
        return ["workers connect to"]
    if name in HEAD_ENDS:
        return ["gateways connect to", "linked to the cluster"]
    return ["the operator page is at", *(["shares"] if name in WORKERS else [])]
