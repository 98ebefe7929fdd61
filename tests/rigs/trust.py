"""A box with files of its own, behind a lab gateway that works from the backend's profiles."""

import asyncio
import contextlib
import itertools
import shutil
import subprocess
import sys
from dataclasses import dataclass
from datetime import timedelta

import pytest
import tomli_w

from clscore.config import load_config
from clslab.gateway.config import LabConfig
from clslab.gateway.service import run_gateways
from clslab.pki import LabPki
from emt_backend.core.fleet import Timing
from steuerbox.config.box import BoxConfig
from steuerbox.integrations.backend.identity import make_identity
from steuerbox.runtime.wiring import assemble
from steuerbox.store.database import Database
from tests.rigs.backend import SECRET
from tests.rigs.gateways import GWA_TOKEN, PUBLIC, backend_with, call, local, profiles_in, running, unzipped
from tests.support import eventually, program

MODES = ("hks3", "sni", "hks4", "hks5")
TIMING = Timing(tick=timedelta(seconds=0.5), answer=timedelta(seconds=1))
_numbers = itertools.count()


def openssl(*arguments):
    command = [program("openssl"), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    return done.stdout + done.stderr


def command(monkeypatch, capsys, package, *arguments):
    """Runs in this process, which spares the imports. Gives the exit code and all that was printed."""
    monkeypatch.setattr(sys, "argv", [package, *map(str, arguments)])
    try:
        __import__(f"{package}.cli", fromlist=["main"]).main()
    except SystemExit as ending:
        return ending.code, "".join(capsys.readouterr())


def own_backend(folder, pki):
    shutil.copy(pki.emt().cert, folder / "emt.crt")
    shutil.copy(pki.emt().key, folder / "emt.key")
    service = {"listen": str(local()), "connect": str(local())}
    head_end = {
        "cert": "emt.crt",
        "key": "emt.key",
        "intermediates": [str(pki.sub_ca.cert)],
        "crls": [str(pki.revoke())],
        "reload_s": 0.2,
        "services": {"echo": service},
    }
    backend = backend_with(folder, pki, head_end)
    backend.service = service
    return backend


async def soon(question):
    """`eventually` for a question to the backend, which costs too much to ask a hundred times a second."""

    async def answer():
        return await question() or await asyncio.sleep(0.2)

    return await eventually(answer)


async def alerts(backend, box_id=None):
    found = await call(backend, "GET", "/alerts")
    return {
        each["kind"]: each["text"] for each in found if each["box_id"] == box_id and not each["cleared_at"]
    }


async def alert(backend, kind, box_id=None):
    async def text():
        return (await alerts(backend, box_id)).get(kind)

    return await soon(text)


@dataclass
class Site:
    backend: object
    lab: object
    name: str
    mode: str
    folder: object
    address: object

    @property
    def gateway(self):
        return self.lab.gateways[self.name]

    async def order(self, cert="box.crt"):
        """Has the administrator install the profiles as the backend gives them now."""
        pem = (self.folder / cert).read_text()
        record = {"mode": self.mode, "box_address": str(self.address), "box_cert": pem}
        await call(self.backend, "PUT", f"/boxes/{self.name}/channel", record)
        files = unzipped(await call(self.backend, "GET", f"/gateways/profiles.zip?gateway={self.name}"))
        self.lab.administrators.install("lab-gwa", self.name, profiles_in(files))

    def config(self, channel=(), **sections):
        dialling = {"gateway": str(self.gateway.address), "target": PUBLIC}
        way = dialling if self.mode in ("hks3", "sni") else {"accept": str(self.address)}
        pin = str(self.backend.pki.gateway_han(self.name).cert)
        files = {"cert": "box.crt", "key": "box.key", "gateway_cert": pin}
        config = {"version": 1, "id": self.name, "uplink": {"secret": SECRET}}
        config["channel"] = {"mode": self.mode, **way, **files, **dict(channel)}
        (self.folder / "box.toml").write_text(tomli_w.dumps(config | sections))
        return load_config(self.folder / "box.toml", BoxConfig)

    @contextlib.asynccontextmanager
    async def box(self, config=None, connected=True):
        config = config or self.config()
        with contextlib.closing(Database(config.state_dir / "box.sqlite")) as database:
            box = assemble(config, database)
            async with running(box.run()):
                await eventually(lambda: box.link.connected or not connected)
                await eventually((config.state_dir / "doctor.sock").exists)
                yield box

    async def obeys_a_command(self):
        command_id = await asyncio.to_thread(self.backend.command, "green", self.name)

        async def is_applied():
            return (await call(self.backend, "GET", f"/commands/{command_id}"))["receipts"][
                self.name
            ] == "applied"

        await soon(is_applied)


@contextlib.asynccontextmanager
async def site_in(backend, folder, mode="hks3", **gateway):
    name = f"ETRUST{next(_numbers)}"
    if not (folder / "box.crt").exists():
        make_identity(name, folder / "box.crt", folder / "box.key")
    backend.pki.gateway_han(name, gateway.get("han_groups", [None])[0])
    await call(backend, "PUT", f"/boxes/{name}", {"gateway_id": name, "secret": SECRET})
    if mode == "hks4":
        first_entry = {"administrator": "lab-gwa", "gateways": [name], "is_change": False}
        await call(backend, "POST", "/gateways/administrator", first_entry)
    ports = {"listen": "127.0.0.1:0", "time_listen": "127.0.0.1:0"}
    hosts = {PUBLIC: f"127.0.0.1:{backend.gateway_port}"}
    config = LabConfig(
        pki=backend.pki.root.cert.parent,
        gwa={"listen": backend.gwa, "token": GWA_TOKEN} if mode == "hks4" else None,
        gateways=[{"id": name, **ports, "hosts": hosts, "dial_every_s": 0.2, **gateway}],
    )
    async with asyncio.timeout(120), run_gateways(config) as lab:
        site = Site(backend, lab, name, mode, folder, local())
        await site.order()
        yield site


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    return LabPki(tmp_path_factory.mktemp("pki"))


@pytest.fixture(scope="module")
def backend(tmp_path_factory, pki):
    with own_backend(tmp_path_factory.mktemp("backend"), pki).running(TIMING) as backend:
        yield backend
