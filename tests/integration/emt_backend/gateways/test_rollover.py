"""New certificates, revocation and expiry, with real boxes and the real backend under traffic."""

import asyncio
import contextlib
import functools
import shutil
from datetime import timedelta

import pytest

from clscore.address import Address
from clscore.channel.channel import Channel
from clscore.channel.errors import ChannelError
from clscore.channel.streams import listening
from clscore.channel.tls import TlsContext, describe, read_certificates
from clscore.times import utc_now
from emt_backend.gateways.certificate_requests import write_requests
from steuerbox.doctor.checks import time_step
from steuerbox.doctor.stopped import examine
from steuerbox.integrations.backend.identity import renew_identity
from tests.rigs.channel import assert_echoes
from tests.rigs.gateways import call
from tests.rigs.trust import (
    TIMING,
    alert,
    alerts,
    backend,  # noqa: F401
    command,
    openssl,
    own_backend,
    pki,  # noqa: F401
    site_in,
    soon,
)
from tests.support import eventually


@pytest.fixture
def run(monkeypatch, capsys):
    return functools.partial(asyncio.to_thread, command, monkeypatch, capsys)


async def shows(site, purpose, cert):
    expected = describe(read_certificates(cert)[0]).fingerprint

    async def is_shown():
        held = await call(site.backend, "GET", f"/boxes/{site.name}/certificates")
        return held.get(purpose, {}).get("fingerprint") == expected

    await soon(is_shown)


@contextlib.asynccontextmanager
async def echo_server(backend):
    async def echo(reader, writer):
        while data := await reader.read(100):
            writer.write(data)

    async with listening(Address.parse(backend.service["connect"]), echo):
        yield


async def service_channel(backend, gateway_id):
    address, pki = Address.parse(backend.service["listen"]), backend.pki
    tls = TlsContext(pki.gateway(gateway_id).identity(), pki.authorities()).client()
    streams = await asyncio.open_connection(address.host, address.port)
    channel = Channel(*streams, tls, framed=False, lifetime_s=60)
    with contextlib.ExitStack() as on_failure:
        on_failure.callback(channel.close)
        await channel.handshake()
        on_failure.pop_all()
    return channel


@pytest.mark.parametrize("mode", ["hks3", "sni", "hks5"])
async def test_the_box_changes_over_when_its_gateway_does(backend, tmp_path, mode, run):
    async with site_in(backend, tmp_path, mode) as site:
        config = site.config(time={"server": str(site.gateway.time_address)})
        finish = ("steuerbox", "certificates", "finish", "--config", tmp_path / "box.toml")
        async with site.box(config):
            renew_identity(config.channel)
            code, said = await run(*finish)
            assert code == 1 and "the old key is kept" in said
            await site.obeys_a_command()
            assert site.gateway.channels_opened == 1

            await asyncio.gather(site.order("box.next.crt"), site.obeys_a_command())
            await shows(site, "box", tmp_path / "box.next.crt")
            assert (await time_step(config)).state == "ok"
            renewed, opened = (tmp_path / "box.next.crt").read_bytes(), site.gateway.channels_opened
            assert (await run(*finish))[0] == 0
            assert (tmp_path / "box.crt").read_bytes() == renewed and not list(tmp_path.glob("*.next.*"))
            await site.obeys_a_command()
            assert site.gateway.channels_opened == opened
            assert (await time_step(config)).state == "ok"


async def test_the_backend_changes_over_gateway_by_gateway(pki, tmp_path, run):
    folders = [tmp_path / name for name in ("early", "late", "backend")]
    for folder in folders:
        folder.mkdir()
    write_requests(tmp_path, "Lab.EMT", "localhost", curve="brainpoolP256r1", number=2, pki="SM-Test-PKI-DE")
    (tmp_path / "tls.crt").write_bytes(pki.sign(tmp_path / "tls.csr", 20))
    with own_backend(folders[2], pki).running(TIMING) as backend:
        finish = ("emt_backend", "certificates", "finish", "--config", backend.config_file)
        async with (
            site_in(backend, folders[0]) as early,
            site_in(backend, folders[1], "hks5") as late,
            early.box(),
            late.box(),
            echo_server(backend),
        ):
            old_service = await service_channel(backend, late.name)
            shutil.copy(tmp_path / "tls.crt", backend.folder / "emt.next.crt")
            assert "is not the key" in await alert(backend, "certificate-files")
            shutil.copy(tmp_path / "tls.key", backend.folder / "emt.next.key")
            assert "emt.next.crt" in await alert(backend, "backend-certificate")
            assert "certificate-files" not in await alerts(backend)
            await asyncio.gather(early.obeys_a_command(), late.obeys_a_command())
            assert (early.gateway.channels_opened, late.gateway.channels_opened) == (1, 1)

            await asyncio.gather(early.order(), early.obeys_a_command(), late.obeys_a_command())
            await shows(early, "emt", tmp_path / "tls.crt")
            # Both gateways call from one address, which is now taken to want the next certificate.
            late.gateway.set_link("cut")
            late.gateway.set_link("up")
            await late.obeys_a_command()
            await shows(late, "emt", pki.emt().cert)
            code, said = await run(*finish)
            assert code == 1 and f"1 ({late.name})" in said

            await asyncio.gather(late.order(), late.obeys_a_command())
            await shows(late, "emt", tmp_path / "tls.crt")
            opened = early.gateway.channels_opened, late.gateway.channels_opened
            assert (await run(*finish))[0] == 0

            async def service_shows_the_new_one():
                with contextlib.closing(await service_channel(backend, late.name)) as channel:
                    await assert_echoes(channel)
                    return channel.tls.peer_certificate == read_certificates(tmp_path / "tls.crt")[0]

            await soon(service_shows_the_new_one)
            await asyncio.gather(early.obeys_a_command(), late.obeys_a_command(), assert_echoes(old_service))
            assert (early.gateway.channels_opened, late.gateway.channels_opened) == opened
            old_service.close()


async def test_a_revoked_gateway_is_put_out_and_the_others_stay(backend, pki, tmp_path, caplog):
    (tmp_path / "other").mkdir()
    async with (
        site_in(backend, tmp_path) as site,
        site_in(backend, tmp_path / "other") as other,
        site.box() as box,
        other.box(),
        echo_server(backend),
    ):
        service = await service_channel(backend, site.name)
        await assert_echoes(service)
        pki.revoke(pki.gateway(site.name).cert)
        assert await service.read() == b""
        service.close()
        await eventually(lambda: not box.link.connected and f"'{site.name}.SMGW' is revoked" in caplog.text)
        with pytest.raises(ChannelError, match="alert"):
            await service_channel(backend, site.name)
        await other.obeys_a_command()
        assert other.gateway.channels_opened == 1


async def test_an_overdue_list_raises_an_alert_and_locks_nobody_out(backend, pki, tmp_path, monkeypatch):
    with monkeypatch.context() as long_ago:
        long_ago.setattr("clslab.pki.utc_now", lambda: utc_now() - timedelta(days=31))
        pki.revoke()
    assert "sub-ca.crl" in await alert(backend, "revocation-list")
    async with site_in(backend, tmp_path) as site:
        assert (await examine(site.config())).ok
    pki.revoke()


async def test_the_box_takes_a_new_pin_and_survives_a_damaged_file(backend, pki, tmp_path):
    async with site_in(backend, tmp_path) as site:
        pins = tmp_path / "gateway.crt"
        pins.write_text(pki.gateway_han("its-predecessor").cert.read_text())
        async with site.box(site.config({"gateway_cert": str(pins)}), connected=False) as box:
            await eventually(lambda: "not the pinned one" in (box.link.problem or ""))
            pins.write_text(pins.read_text() + pki.gateway_han(site.name).cert.read_text())
            assert (await examine(box.config)).ok
            pins.write_text("-----BEGIN CERTIFICATE-----")
            site.gateway.set_link("cut")
            site.gateway.set_link("up")
            await eventually(
                lambda: "cut short" in box.problems.get("certificates", "") and box.link.connected
            )


@pytest.mark.parametrize(("days", "is_due"), [(29, True), (31, False)])
async def test_both_sides_warn_thirty_days_ahead(backend, tmp_path, days, is_due):
    key = (
        "-newkey",
        "ec",
        "-pkeyopt",
        "ec_paramgen_curve:prime256v1",
        "-nodes",
        "-keyout",
        tmp_path / "box.key",
    )
    openssl("req", "-x509", *key, "-subj", "/CN=<old>", "-days", days, "-out", tmp_path / "box.crt")
    async with site_in(backend, tmp_path) as site, site.box() as box:
        await shows(site, "box", tmp_path / "box.crt")
        assert ("certificates renew" in box.problems.get("certificates", "")) == is_due
        assert ("box-certificate" in await alerts(backend, site.name)) == is_due
        page = (await asyncio.to_thread(backend.http.get, f"/boxes/{site.name}")).text
        assert "&lt;old&gt;" in page and ("Expires soon" in page) == is_due
