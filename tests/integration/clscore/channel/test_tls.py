"""The TLS core, against the openssl program and against itself."""

import asyncio
import contextlib
import re
import ssl
import subprocess
from datetime import timedelta

import pytest

import clslab.pki
from clscore.channel.errors import TlsError
from clscore.channel.streams import listening
from clscore.channel.tls import GROUPS, SUITES, Authorities, Identity, Pinned, TlsContext, read_certificates
from clscore.times import utc_now
from clslab.gateway.leg import Leg
from clslab.pki import LabPki
from tests.rigs.channel import ANY_PORT, with_null_parameter
from tests.support import program

every_suite_and_curve = pytest.mark.parametrize(("suite", "curve"), [(s, c) for s in SUITES for c in GROUPS])


@contextlib.asynccontextmanager
async def openssl(command, own, peer, suite, curve, *more):
    process = await asyncio.create_subprocess_exec(
        *(program("openssl"), command, "-cert", own.cert, "-key", own.key, "-CAfile", peer.cert),
        *("-tls1_2", "-verify_return_error", "-cipher", suite, "-groups", curve, *more),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    )
    try:
        async with asyncio.timeout(30):
            yield process
    finally:
        with contextlib.suppress(ProcessLookupError):
            process.kill()
        await process.communicate()


def both_ends(pki, curve):
    ours, theirs = pki.han(f"ours-{curve}", curve), pki.han(f"theirs-{curve}", curve)
    return ours, theirs, TlsContext(ours.identity(), Pinned(read_certificates(theirs.cert)))


@every_suite_and_curve
async def test_client_against_s_server(pki, suite, curve):
    ours, theirs, context = both_ends(pki, curve)
    flags = ("-accept", "127.0.0.1:0", "-Verify", "1", "-rev")
    async with openssl("s_server", theirs, ours, suite, curve, *flags) as server:
        while not (port := re.match(rb"ACCEPT .*:(\d+)", await server.stdout.readuntil())):
            pass
        leg = Leg(*await asyncio.open_connection("127.0.0.1", int(port[1])), context.client())
        with contextlib.closing(leg):
            await leg.handshake()
            await leg.write(b"steuerbox\n")
            assert await leg.take(10) == b"xobreuets\n"
            assert leg.tls.suite == suite


@every_suite_and_curve
async def test_server_against_s_client(pki, suite, curve):
    ours, theirs, context = both_ends(pki, curve)

    async def tell(reader, writer):
        with contextlib.closing(Leg(reader, writer, context.server())) as leg:
            await leg.handshake()
            await leg.write(f"{leg.tls.suite} {leg.tls.group}".encode())

    async with (
        listening(ANY_PORT, tell) as address,
        openssl("s_client", theirs, ours, suite, curve, "-quiet", "-connect", str(address)) as client,
    ):
        told = await client.stdout.read()
    assert told.decode().replace("secp256r1", "prime256v1") == f"{suite} {curve}"


def test_the_client_hello_offers_the_profile_and_nothing_else(pki):
    hello = both_ends(pki, "prime256v1")[2].client().outgoing()

    def vector(data, width):
        end = width + int.from_bytes(data[:width])
        return data[width:end], data[end:]

    _, rest = vector(hello[43:], 1)
    suites, rest = vector(rest, 2)
    rest, _ = vector(vector(rest, 1)[1], 2)
    extensions = {}
    while rest:
        kind = int.from_bytes(rest[:2])
        extensions[kind], rest = vector(rest[2:], 2)
    assert suites.hex(" ", 2).removesuffix(" 00ff") == "c02b c02c c023 c024"
    assert extensions[10][2:].hex(" ", 2) == "001a 001b 001c 0017 0018"
    assert extensions[13][2:].hex(" ", 2) == "0403 0503 0603"
    encrypt_then_mac, extended_master_secret, session_ticket, newer_versions = 22, 23, 35, 43
    assert {encrypt_then_mac, extended_master_secret} <= extensions.keys()
    assert not {session_ticket, newer_versions} & extensions.keys()


def shake(pki, presented, trust):
    """A client with this trust meets a server that presents this identity."""
    box = pki.han("box").identity()
    client, server = TlsContext(box, trust).client(), TlsContext(presented, Pinned(box.chain)).server()
    while not client.established:
        server.receive(client.outgoing())
        client.receive(server.outgoing())
    return client, server


def test_any_of_the_pins_is_accepted_on_any_curve(pki):
    old, new = pki.han("old").identity(), pki.han("new", "secp384r1").identity()
    for presented in (old, new):
        assert shake(pki, presented, Pinned(old.chain + new.chain))[0].peer_certificate == presented.chain[0]


def test_a_pin_is_the_leaf_itself_not_its_name_or_issuer(pki, tmp_path):
    emt = pki.emt().identity()
    assert shake(pki, emt, Pinned(emt.chain[:1]))[0].established
    for wrong in (LabPki(tmp_path).emt().identity().chain, pki.authorities().certificates):
        with pytest.raises(TlsError, match="not the pinned one"):
            shake(pki, emt, Pinned(wrong))


def test_a_chain_must_lead_to_the_root(pki, tmp_path):
    root = Authorities(read_certificates(pki.root.cert))
    assert shake(pki, pki.emt().identity(), root)[0].established
    for stranger in (LabPki(tmp_path).emt(), pki.han("box")):
        with pytest.raises(TlsError, match="not issued by a trusted authority"):
            shake(pki, stranger.identity(), root)


@pytest.mark.parametrize(("days", "fault"), [(-1000, "has expired"), (10, "is not valid yet")])
def test_dates_count_in_a_chain_but_not_for_a_pin(pki, monkeypatch, days, fault):
    monkeypatch.setattr(clslab.pki, "utc_now", lambda: utc_now() + timedelta(days=days))
    identity = pki.gateway(f"moved{days}").identity()
    assert shake(pki, identity, Pinned(identity.chain[:1]))[0].established
    with pytest.raises(TlsError, match=fault):
        shake(pki, identity, pki.authorities())


def test_a_certificate_with_a_null_parameter_can_be_pinned(pki, tmp_path):
    der = with_null_parameter(pair := pki.han("theben"))
    (path := tmp_path / "null.crt").write_text(ssl.DER_cert_to_PEM_cert(der))
    client, _ = shake(pki, Identity.load(path, pair.key), Pinned(read_certificates(path)))
    assert client.peer_certificate == der


def test_changed_data_is_noticed(pki):
    client, server = shake(pki, pki.emt().identity(), pki.authorities())
    client.send(b"red")
    record = bytearray(client.outgoing())
    record[-1] ^= 1
    with pytest.raises(TlsError, match="changed on the way"):
        server.receive(bytes(record))
