"""HKS4, named services and the change of administrator, with a real box and the real backend."""

import contextlib
import itertools
from dataclasses import dataclass

import httpx
import pytest

from clscore.address import Address
from clscore.channel.source import channel_source
from clscore.channel.streams import listening
from clscore.channel.tls import read_certificates
from clscore.channel.tunnel import offer_server, open_tunnel
from clscore.messages import topics
from clscore.messages.commands import Receipt
from clscore.profiles.order import EmtCertificates, Order, write_profiles
from clscore.times import utc_now
from emt_backend.headend.gwa import GwaAdapter, GwaError
from emt_backend.headend.settings import AdministratorSettings
from steuerbox.config.box import BoxConfig
from steuerbox.runtime.box import Box
from steuerbox.runtime.wiring import assemble
from steuerbox.store.database import Database
from tests.rigs.backend import SECRET
from tests.rigs.channel import ANY_PORT, exchange
from tests.rigs.gateways import (
    GWA_TOKEN,
    backend_with,
    call,
    channel_settings,
    lab_for,
    local,
    profiles_in,
    running,
    unzipped,
)
from tests.support import eventually

MODES = ("hks3", "sni", "hks4", "hks5")
_numbers = itertools.count()


@pytest.fixture(scope="module")
def backend(tmp_path_factory, pki):
    quick = {"linger_s": 0.01}
    services = {"upload": {"listen": str(local()), "connect": str(local()), **quick}}
    for mode in MODES:
        offer = {f"E{mode}": str(local())}
        services[mode] = {"listen": str(local()), "offer": offer, "hks4": mode == "hks4", **quick}
    with backend_with(tmp_path_factory.mktemp("backend"), pki, {"services": services}).running() as backend:
        backend.services = services
        yield backend


@dataclass
class Site:
    backend: object
    lab: object
    gateway: object
    box: Box

    async def becomes(self, state):
        async def is_so():
            return (await call(self.backend, "GET", f"/boxes/{self.gateway.id}/channel"))["state"] == state

        await eventually(is_so)

    async def record(self, administrator, **fields):
        body = {"administrator": administrator, "gateways": [self.gateway.id], **fields}
        await call(self.backend, "POST", "/gateways/administrator", body)

    async def order(self, query=""):
        """Takes the backend's profiles to whoever administers the gateway."""
        files = unzipped(
            await call(self.backend, "GET", f"/gateways/profiles.zip?gateway={self.gateway.id}{query}")
        )
        notes = files.pop("notes.txt")
        async with httpx.AsyncClient(
            trust_env=False, headers={"Authorization": f"Bearer {GWA_TOKEN}"}
        ) as http:
            answer = await http.post(
                f"http://{self.lab.gwa}/gateways/{self.gateway.id}/profiles", json={"files": files}
            )
        assert answer.is_success, answer.text + notes
        return list(files)


@contextlib.asynccontextmanager
async def connected_site(backend, folder, mode, administrator="lab-gwa", **terms):
    name, address, pki = f"ESITE{next(_numbers)}", local(), backend.pki
    await call(backend, "PUT", f"/boxes/{name}", {"gateway_id": name, "secret": SECRET})
    record = {"mode": mode, "box_address": str(address), "box_cert": pki.han("box").cert.read_text()}
    await call(backend, "PUT", f"/boxes/{name}/channel", record | terms)
    async with lab_for(backend, name) as lab:
        channel = channel_settings(pki, lab.gateways[name], mode, address)
        config = BoxConfig(version=1, id=name, state_dir=folder, channel=channel, uplink={"secret": SECRET})
        with contextlib.closing(Database(folder / "box.sqlite")) as database:
            site = Site(backend, lab, lab.gateways[name], assemble(config, database))
            await site.order()
            await site.record(administrator, is_change=False)
            async with running(site.box.run()):
                await site.becomes("connected")
                yield site


async def test_an_hks4_channel_is_renewed_before_its_lifetime_ends(backend, tmp_path):
    async with connected_site(backend, tmp_path, "hks4") as site:
        # From here the backend reckons with one second, and the gateway still allows 48 hours.
        await call(
            backend,
            "PUT",
            f"/boxes/{site.gateway.id}/channel",
            {"mode": "hks4", "box_address": "box:1", "lifetime_s": 1},
        )
        site.gateway.set_link("cut")
        await site.becomes("outage")
        site.gateway.set_link("up")
        await eventually(lambda: site.gateway.channels_opened >= 4)
        await site.becomes("connected")
        await eventually(lambda: site.gateway.open_channels == 1)


@pytest.mark.parametrize("mode", ["hks4", "sni"])
async def test_nothing_queued_is_lost_in_a_change_of_administrator(backend, tmp_path, mode):
    async with connected_site(backend, tmp_path, mode) as site:
        name = site.gateway.id

        async def receipt(command):
            return (await call(backend, "GET", f"/commands/{command}"))["receipts"][name]

        async def issue(state):
            order = {"kind": "grid-state", "state": state, "boxes": [name]}
            return (await call(backend, "POST", "/commands", order))["id"]

        before = await issue("red")
        await eventually(lambda: _equals(receipt(before), "applied"))
        assert await site.lab.administrators.switch(name, "other-gwa")
        await site.becomes("administrator-changed")
        await eventually(lambda: not site.box.link.connected)
        assert site.box.status().grid.state == "red"
        # More than fit into the box's window; the last one is visible at the backend.
        for step in range(100, 220):
            outcome = "failed" if step == 219 else "received"
            site.box.outbox.add(
                topics.RECEIPT, Receipt(command_id=before, outcome=outcome, step=step, at=utc_now())
            )
        meanwhile = await issue("green")

        await site.record("other-gwa")
        await site.becomes("profile-gone")
        assert await receipt(meanwhile) == "pending"
        assert len(site.box.outbox.oldest(1000)) >= 120
        assert (await site.order("&only_gone=true"))[0] == f"other-gwa/{name}/{name}/han-profile.xml"
        await eventually(lambda: _equals(receipt(meanwhile), "applied"))
        await eventually(lambda: not site.box.outbox.oldest(1))
        assert await receipt(before) == "failed"
        assert site.box.status().grid.state == "green"


async def _equals(awaitable, expected):
    return await awaitable == expected


async def test_a_failed_change_falls_back_to_the_old_administrator(backend, tmp_path):
    async with connected_site(backend, tmp_path, "hks5") as site:
        assert not await site.lab.administrators.switch(site.gateway.id, "other-gwa", reachable=False)
        assert site.lab.administrators.of(site.gateway.id).administrator == "lab-gwa"
        await eventually(lambda: site.gateway.channels_opened >= 2 and site.box.link.connected)
        await site.becomes("connected")


async def test_without_an_adapter_only_the_operators_word_shows_a_lost_profile(backend, tmp_path):
    async with connected_site(backend, tmp_path, "hks3", administrator="by-mail") as site:
        await site.lab.administrators.switch(site.gateway.id, "other-gwa")
        await site.becomes("unknown")
        await site.record("by-post")
        await site.becomes("profile-gone")

        async def is_alerted():
            alerts = await call(backend, "GET", "/alerts")
            return ("profile-gone", site.gateway.id) in [(each["kind"], each["box_id"]) for each in alerts]

        await eventually(is_alerted)


async def shout(reader, writer):
    writer.write(b"ready ")
    writer.write((await reader.read()).upper())
    await writer.drain()


@contextlib.asynccontextmanager
async def service_channel(backend, gateway_id, mode, service):
    """The box's source of channels for a named service, and its gateway."""
    pki, address, target = backend.pki, local(), "service.example:102"
    order = Order(gateway_id=gateway_id, label=service, mode=mode, box_address=address, emt_address=target)
    emt = EmtCertificates(read_certificates(pki.emt().cert)[0])
    files = write_profiles(order, read_certificates(pki.han("box").cert)[0], emt)
    async with lab_for(backend, gateway_id, hosts={target: backend.services[service]["listen"]}) as lab:
        lab.administrators.install("lab-gwa", gateway_id, profiles_in(files))
        settings = channel_settings(pki, lab.gateways[gateway_id], mode, address, target)
        async with contextlib.aclosing(channel_source(settings, one_at_a_time=False)) as source:
            yield source, lab.gateways[gateway_id]


@pytest.mark.parametrize("mode", MODES)
async def test_the_backends_side_reaches_a_server_on_the_box(backend, mode):
    gateway_id = f"E{mode.upper()}"
    await call(backend, "PUT", f"/boxes/{gateway_id}", {"gateway_id": gateway_id})
    await call(
        backend, "POST", "/gateways/administrator", {"administrator": "lab-gwa", "gateways": [gateway_id]}
    )
    port = Address.parse(backend.services[mode]["offer"][f"E{mode}"])
    async with (
        service_channel(backend, gateway_id, mode, mode) as (source, gateway),
        listening(ANY_PORT, shout) as server,
        running(offer_server(source, server, 0.01, standing=mode in ("hks3", "sni"))),
    ):
        if mode == "hks5":
            # The gateway dials the backend first, and drops that leg again while the box does not listen yet.
            await eventually(lambda: gateway.open_channels)
        for word in (b"first", b"second", b"third" * 50_000):
            assert await exchange(port, word) == b"ready " + word.upper()


async def test_the_box_reaches_a_named_server_if_it_is_enrolled(backend):
    async with (
        listening(Address.parse(backend.services["upload"]["connect"]), shout),
        service_channel(backend, "EUPLOAD", "hks3", "upload") as (source, _),
        open_tunnel(source, ANY_PORT, 0.01) as port,
    ):
        assert await exchange(port, b"log") == b""
        await call(backend, "PUT", "/boxes/uploader", {"gateway_id": "EUPLOAD"})
        assert await exchange(port, b"log") == b"ready LOG"


@pytest.mark.parametrize(
    ("path", "token", "cause"),
    [("/lab-gwa", "wrong", "401; check the setting token"), ("", GWA_TOKEN, "404; check the setting url")],
)
async def test_an_http_error_is_no_verdict(backend, path, token, cause):
    adapter = GwaAdapter("x", AdministratorSettings(url=f"http://{backend.gwa}{path}", token=token))
    async with lab_for(backend, "EANY"):
        with pytest.raises(GwaError, match=cause):
            await adapter.open_channel("EANY", "1")
    with pytest.raises(GwaError, match="cannot be reached"):
        await adapter.look_up("EANY", "1")
