"""The four ways in, from the box's side."""

import asyncio
import contextlib
import re
import socket
import ssl
import subprocess
import sys
from datetime import timedelta

import pytest

from clscore.address import Address
from clscore.channel import errors
from clscore.channel.acceptor import MOST_HANDSHAKES, Acceptor
from clscore.channel.dialer import Dialer
from clscore.channel.settings import ChannelSettings
from clscore.channel.source import channel_source
from clscore.channel.streams import listening
from clscore.channel.tls import Pinned, TlsContext, read_certificates
from clscore.times import utc_now
from clslab.gateway.config import LabConfig
from clslab.gateway.leg import Leg
from clslab.gateway.service import run_gateways
from clslab.pki import LabPki
from tests.rigs.channel import (
    ANY_PORT,
    GATEWAY_ID,
    TARGET,
    assert_echoes,
    box_settings,
    echo,
    lab,
    with_null_parameter,
)
from tests.rigs.gateways import channel_settings, local
from tests.support import eventually, free_port, run_here

every_mode = pytest.mark.parametrize("mode", ["hks3", "sni", "hks4", "hks5"])


@contextlib.asynccontextmanager
async def way_in(pki, mode, host="127.0.0.1", gateway=None, **box):
    """Yields a function that has a channel to an echoing backend opened, by whoever dials."""
    context = TlsContext(pki.emt().identity(), pki.authorities(), tls13=True)

    async def backend(reader, writer):
        with (
            contextlib.closing(Leg(reader, writer, context.server())) as leg,
            contextlib.suppress(errors.ChannelError, OSError),
        ):
            await leg.handshake()
            await echo(leg)

    accept = Address(host, free_port())
    async with asyncio.timeout(60), listening(Address(host, 0), backend) as emt:
        profile = {"mode": mode, "box": accept, "cls_cert": pki.han("box").cert, "target": TARGET, "emt": emt}
        settings = {"id": GATEWAY_ID, "listen": Address(host, 0), "profiles": [profile], **(gateway or {})}
        async with run_gateways(LabConfig(pki=pki.root.cert.parent, gateways=[settings])) as running:
            the_gateway = running.gateways[GATEWAY_ID]
            source = channel_source(channel_settings(pki, the_gateway, mode, accept, **box))

            async def open_channel():
                if isinstance(source, Acceptor):
                    await source.listen()
                    await running.administrators.open_channel("lab-gwa", GATEWAY_ID, "1")
                    the_gateway.raise_event()
                return stack.enter_context(contextlib.closing(await source.open()))

            async with contextlib.AsyncExitStack() as stack:
                stack.push_async_callback(source.aclose)
                yield open_channel


@every_mode
@pytest.mark.parametrize(
    ("host", "box", "gateway", "version"),
    [
        ("127.0.0.1", True, True, "TLSv1.3"),
        ("::1", True, False, "TLSv1.2"),
        ("127.0.0.1", False, True, "TLSv1.2"),
    ],
)
async def test_a_channel_carries_data(pki, mode, host, box, gateway, version):
    try:
        socket.create_server((host, 0), family=socket.getaddrinfo(host, 0)[0][0]).close()
    except OSError:
        pytest.skip(f"needs {host} on loopback")
    async with way_in(pki, mode, host, {"tls13": gateway}, tls13=box) as open_channel:
        channel = await open_channel()
        await assert_echoes(channel, bytes(range(256)) * 200)
        assert channel.tls.version == version
        assert channel.tls.group.startswith("brainpoolP256r1")


@every_mode
async def test_a_gateway_with_secp384r1_alone_needs_the_boxs_key_on_it(tmp_path, mode):
    for curve in ("secp384r1", "brainpoolP256r1"):
        pki = LabPki(tmp_path / curve)
        pki.gateway_han(GATEWAY_ID, "secp384r1")
        pki.han("box", curve)
        patience = {} if curve == "secp384r1" else {"target_timeout_s": 0.1}
        async with way_in(pki, mode, gateway={"han_groups": ["secp384r1"]}, **patience) as open_channel:
            if curve == "secp384r1":
                await assert_echoes(channel := await open_channel())
                assert channel.tls.group == "secp384r1"
            else:
                with pytest.raises(errors.CurveError):
                    await _past_silence(open_channel)


async def _past_silence(open_channel):
    while True:
        with contextlib.suppress(errors.NotDialledError):
            return await open_channel()


@every_mode
@pytest.mark.parametrize("oddity", ["null parameter", "clock unset"])
async def test_an_odd_gateway_certificate_is_still_pinned(tmp_path, monkeypatch, mode, oddity):
    pki = LabPki(tmp_path)
    if oddity == "null parameter":
        pair = pki.gateway_han(GATEWAY_ID)
        pair.cert.write_bytes(with_null_parameter(pair))
    else:
        # A box that believes in 1970 sees a certificate that is valid decades from now.
        with monkeypatch.context() as patch:
            patch.setattr("clslab.pki.utc_now", lambda: utc_now() + timedelta(days=56 * 365))
            pair = pki.gateway_han(GATEWAY_ID)
    monkeypatch.setattr(LabPki, "gateway_han", lambda *_: pair)
    async with way_in(pki, mode) as open_channel:
        await assert_echoes(await open_channel())


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
async def test_both_roles_against_the_standard_librarys_tls(tmp_path, version):
    pki = LabPki(tmp_path, "prime256v1")
    names = set()

    def context_for(role):
        context = ssl.SSLContext(role)
        context.check_hostname, context.verify_mode = False, ssl.CERT_REQUIRED
        context.minimum_version = context.maximum_version = version
        context.load_cert_chain(pki.gateway_han(GATEWAY_ID).cert, pki.gateway_han(GATEWAY_ID).key)
        context.load_verify_locations(pki.han("box").cert)
        if role == ssl.PROTOCOL_TLS_SERVER:
            context.sni_callback = lambda _socket, name, _context: names.add(name)
        return context

    async def greet(_reader, writer):
        writer.write(b"hello")
        writer.close()

    async with await asyncio.start_server(
        greet, "127.0.0.1", ssl=context_for(ssl.PROTOCOL_TLS_SERVER)
    ) as server:
        address = Address(*server.sockets[0].getsockname())
        dialer = Dialer(box_settings(pki, address, mode="sni", target="emt.example.:1", tls13=True))
        with contextlib.closing(await dialer.open()) as channel:
            assert await channel.read_exactly(5) == b"hello"
    assert names == {"emt.example"}

    async with contextlib.aclosing(
        Acceptor(box_settings(pki, None, mode="hks5", accept=ANY_PORT, tls13=True))
    ) as box:
        await box.listen()
        await greet(
            *await asyncio.open_connection(
                "127.0.0.1", box.address.port, ssl=context_for(ssl.PROTOCOL_TLS_CLIENT)
            )
        )
        with contextlib.closing(await box.open()) as channel:
            assert await channel.read_exactly(5) == b"hello"
            assert channel.tls.version == version.name.replace("_", ".")


async def test_each_step_fails_with_its_own_type(pki):
    stranger = pki.han("stranger")
    async with lab(pki) as rig:
        for changes, kind in [
            ({"method": 6}, errors.SocksMethodError),
            ({"gateway_cert": stranger.cert}, errors.UntrustedPeerError),
            ({"cert": stranger.cert, "key": stranger.key}, errors.CertificateRefusedError),
            ({"option_request": "01"}, errors.OptionsError),
            ({"target": "other.example:1"}, errors.NoProfileError),
        ]:
            with pytest.raises(kind):
                await rig.dialer(**changes).open()
        rig.gateway.set_link("cut")
        with pytest.raises(errors.WideAreaError):
            await rig.dialer().open()
        rig.gateway.set_link("stall")
        with pytest.raises(errors.ConnectError) as caught:
            await rig.dialer(target_timeout_s=0.05).open()
        assert caught.value.timed_out
        with pytest.raises(errors.ListenError):
            await Acceptor(box_settings(pki, None, mode="hks4", accept=rig.gateway.address)).open()
    with pytest.raises(errors.TcpError):
        await Dialer(box_settings(pki, local())).open()


async def test_a_server_name_without_a_profile_gets_no_channel(pki):
    async with lab(pki) as rig, rig.channel(mode="sni", target="other.example:1") as channel:
        assert await channel.read() == b""
        assert "no profile for other.example" in channel.ending
        assert rig.gateway.channels_opened == 0


async def test_a_new_channel_replaces_the_last(pki):
    async with way_in(pki, "hks4") as open_channel:
        old, new = await open_channel(), await open_channel()
        assert await old.read() == b""
        await assert_echoes(new)


async def test_other_callers_get_nothing_and_do_not_keep_the_gateway_out(pki):
    accept = local()
    settings = box_settings(pki, None, mode="hks5", accept=accept, target_timeout_s=0.2)
    async with contextlib.aclosing(Acceptor(settings)) as box, contextlib.AsyncExitStack() as stack:

        async def dial(pair=None):
            reader, writer = await asyncio.open_connection(accept.host, accept.port)
            stack.callback(writer.close)
            if pair:
                trust = Pinned(read_certificates(pki.han("box").cert))
                await (leg := Leg(reader, writer, TlsContext(pair.identity(), trust).client())).handshake()
                return leg

        with pytest.raises(errors.NotDialledError, match=str(accept)):
            await box.open()
        with pytest.raises(errors.TlsError):
            await dial(pki.han("stranger"))
        with pytest.raises(errors.UntrustedPeerError, match="not the pinned one"):
            await box.open()
        for _ in range(2 * MOST_HANDSHAKES):
            await dial()
        await (await dial(pki.gateway_han(GATEWAY_ID))).write(b"hi")
        with contextlib.closing(await box.open()) as channel:
            assert await channel.read() == b"hi"


async def test_the_tunnel_takes_the_channels_of_a_timer_and_skips_dead_ones(pki):
    accept, box = local(), pki.han("box")
    profile = {"mode": "hks5", "box": accept}
    flags = ["--cert", box.cert, "--key", box.key, "--gateway-cert", pki.gateway_han(GATEWAY_ID).cert]
    command = [
        "-m",
        "steuerbox",
        "tunnel",
        "--mode=hks5",
        f"--accept={accept}",
        "--listen=127.0.0.1:0",
        *flags,
    ]
    async with lab(pki, profile=profile, dial_every_s=0.1) as rig:
        tunnel = await asyncio.create_subprocess_exec(sys.executable, *command, stderr=subprocess.PIPE)
        try:
            port = int(re.search(rb"listening on \S+:(\d+),", await tunnel.stderr.readline())[1])
            await eventually(lambda: rig.gateway.channels_opened == 1)
            rig.gateway.set_link("cut")
            rig.gateway.set_link("up")
            await eventually(lambda: rig.gateway.channels_opened >= 2)
            reader, writer = await asyncio.open_connection("127.0.0.1", port)
            with contextlib.closing(writer):
                writer.write(b"ping")
                assert await reader.readexactly(4) == b"ping"
        finally:
            tunnel.terminate()
            await tunnel.communicate()
    assert tunnel.returncode == 0


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"mode": "hks4"}, "accept: is missing"),
        ({"gateway": None}, "gateway: is missing"),
        ({"accept": "127.0.0.1:1"}, "does not listen"),
        ({"mode": "sni", "target": "[::1]:1"}, "must have a host name"),
    ],
)
def test_settings_must_fit_the_mode(pki, changes, cause):
    with pytest.raises(ValueError, match=cause):
        ChannelSettings(**box_settings(pki, "127.0.0.1:1").model_dump() | changes)


def test_the_tunnel_names_the_flag_that_its_mode_needs():
    result = run_here("steuerbox", "tunnel", "--mode=hks4", "--cert=a", "--key=b", "--gateway-cert=c")
    assert (result.returncode, result.stderr) == (
        2,
        "steuerbox: --accept: is missing; the mode hks4 needs it\n",
    )
