"""The real backend, a lab gateway with its administrators, and what runs behind it."""

import asyncio
import contextlib
import io
import tomllib
import zipfile

import tomli_w

from clscore.address import Address
from clscore.channel.settings import ChannelSettings
from clscore.channel.streams import cancel_all
from clscore.profiles.read import parse_profile
from clslab.gateway.config import LabConfig
from clslab.gateway.service import run_gateways
from tests.rigs.backend import Backend
from tests.support import free_port

GWA_TOKEN = "a-token-for-the-administrators"
PUBLIC = "emt.example:8883"


def local():
    return Address("127.0.0.1", free_port())


def backend_with(folder, pki, head_end=None, **settings):
    backend = Backend(folder, pki, **settings)
    backend.gwa = local()
    config = tomllib.loads(backend.config_file.read_text())
    adapters = {
        name: {"url": f"http://{backend.gwa}/{name}", "token": GWA_TOKEN, "longest_pause_s": 0.3}
        for name in ("lab-gwa", "other-gwa")
    }
    config["headend"] |= {"public_address": PUBLIC, "administrators": adapters, **(head_end or {})}
    backend.config_file.write_text(tomli_w.dumps(config))
    return backend


async def call(backend, method, path, body=None):
    answer = await asyncio.to_thread(backend.http.request, method, f"/api/v1{path}", json=body)
    assert answer.is_success, answer.text
    return answer.json() if "json" in answer.headers["content-type"] else answer.content


def unzipped(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


def profiles_in(files):
    return [parse_profile(text, name) for name, text in files.items() if name.endswith(".xml")]


@contextlib.asynccontextmanager
async def lab_for(backend, gateway_id, **gateway):
    hosts = {PUBLIC: f"127.0.0.1:{backend.gateway_port}"}
    config = LabConfig(
        pki=backend.pki.root.cert.parent,
        gwa={"listen": backend.gwa, "token": GWA_TOKEN, "fallback_s": 0.5},
        gateways=[
            {"id": gateway_id, "listen": "127.0.0.1:0", "hosts": hosts, "dial_every_s": 0.2, **gateway}
        ],
    )
    async with asyncio.timeout(90), run_gateways(config) as running:
        yield running


def channel_settings(pki, gateway, mode, box_address, target=PUBLIC, **changes):
    way = (
        {"accept": box_address}
        if mode in ("hks4", "hks5")
        else {"gateway": gateway.address, "target": target}
    )
    box = pki.han("box")
    files = {"cert": box.cert, "key": box.key, "gateway_cert": pki.gateway_han(gateway.id).cert}
    return ChannelSettings(**{"mode": mode, **way, **files, **changes})


@contextlib.asynccontextmanager
async def running(coroutine):
    task = asyncio.create_task(coroutine)
    try:
        yield
    finally:
        await cancel_all(task)
