"""Refusals, limits and back-pressure of the head end."""

import asyncio
import contextlib
import logging
from datetime import timedelta

import pytest
import pytest_asyncio

from clscore.address import Address
from clscore.errors import Failure, InputError
from clscore.times import utc_now
from clslab.pki import KeyPair, LabPki
from emt_backend.headend.login import LoginRefused
from tests.rigs.headend import (
    ACCEPTED,
    box_connect,
    header,
    publish_packet,
    real_broker,
    rig,  # noqa: F401
)
from tests.support import eventually, free_port

pytestmark = pytest.mark.asyncio(loop_scope="module")


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def broker(tmp_path_factory):
    async with real_broker("nats", tmp_path_factory.mktemp("nats")) as broker:
        yield broker


@pytest.fixture
def closes(rig, caplog):
    """Waits until a channel has been closed for this cause and nothing is left of any."""
    caplog.set_level(logging.INFO, "emt_backend.headend")
    return lambda cause: eventually(lambda: cause in caplog.text and rig.head_end.channel_count == 0)


async def answers(peer, data):
    peer.send(data)
    return [await peer.read(), await peer.read()]


def refusal(code):
    return [(0x20, bytes([0, code])), None]


@pytest.mark.parametrize(
    ("connect", "code", "cause"),
    [
        (box_connect("box-b"), 5, "login as 'box-b' refused: not enrolled under this gateway"),
        (box_connect("box-a", password="guess"), 5, "wrong secret"),
        (box_connect("_backend"), 5, "not enrolled"),
        (box_connect("box-a", level=5), 1, "level 5 is not MQTT 3.1.1"),
    ],
    ids=["wrong gateway", "wrong secret", "the backend's name", "MQTT 5"],
)
async def test_a_refused_login_gets_its_connack(rig, closes, caplog, connect, code, cause):
    assert await answers(await rig.gateway("GW1"), connect) == refusal(code)
    await closes(cause)
    assert "gateway GW1" in caplog.text and "secret of" not in caplog.text and "guess" not in caplog.text


async def test_nothing_sent_behind_connect_passes_unless_the_login_does(rig):
    backend = await rig.backend("+/site/#")
    for password in "guess", "secret of box-a":
        peer = await rig.gateway()
        peer.send(box_connect("box-a", password=password) + publish_packet("box-a/site/x", password.encode()))
        await peer.read()
    assert await backend.receive() == ("box-a/site/x", b"secret of box-a")


async def test_the_last_message_before_a_close_arrives(rig):
    backend, peer = await rig.backend("+/site/#"), await rig.gateway()
    peer.send(box_connect("box-a") + publish_packet("box-a/site/x"))
    peer.writer.close()
    assert await backend.receive() == ("box-a/site/x", b"x")


async def test_a_peer_cannot_forge_a_log_line(rig, caplog):
    async def quoting(claim):
        return LoginRefused(f"no box {claim.username}")

    await rig.start(quoting)
    assert await answers(await rig.gateway(), box_connect("x\nforged")) == refusal(5)
    assert "forged" in caplog.text and "\nforged" not in caplog.text


async def test_faults_on_our_side_say_unavailable(rig, closes, monkeypatch):
    async def broken(claim):
        raise OSError("disk full")

    async def unknown_to_the_broker(claim):
        return "box-z"

    for check, cause in (broken, "could not check"), (unknown_to_the_broker, "the broker did not accept"):
        await rig.start(check)
        assert await answers(await rig.gateway(), box_connect("box-a")) == refusal(3)
        await closes(cause)
    monkeypatch.setattr(rig.broker, "address", Address("127.0.0.1", free_port()))
    assert await answers(await rig.gateway(), box_connect("box-a")) == refusal(3)
    await closes("cannot reach the broker")


async def test_untrusted_certificates_fail_the_handshake(rig, closes, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("clslab.pki.utc_now", lambda: utc_now() - timedelta(days=1000))
        expired = rig.pki.gateway("OLD")
    for pair, cause in [
        (LabPki(tmp_path).gateway("GW1"), "is not issued by a trusted authority"),
        (rig.pki.gateway_han("GW1"), "self-signed"),
        (expired, "'OLD.SMGW' has expired"),
        (None, "sent no certificate"),
    ]:
        with pytest.raises(OSError):
            await rig.tls(pair)
        await closes(cause)


async def test_a_trusted_certificate_of_another_role_is_no_gateway(rig, closes):
    assert await answers(await rig.tls(rig.pki.emt("GW1")), box_connect("box-a")) == [None, None]
    await closes("'GW1.EMT' is not a gateway's")


async def test_intermediates_complete_a_chain(rig, tmp_path):
    full, end = rig.pki.gateway("GW1"), "-----END CERTIFICATE-----\n"
    alone = KeyPair(tmp_path / "leaf.crt", full.key)
    alone.cert.write_text(full.cert.read_text().partition(end)[0] + end)
    with pytest.raises(OSError):
        await rig.tls(alone)
    await rig.start(intermediates=[rig.pki.sub_ca.cert])
    peer = await rig.tls(alone)
    peer.send(box_connect("box-a"))
    assert await peer.read() == ACCEPTED


@pytest.mark.parametrize(
    ("logged_in", "data", "cause"),
    [
        (False, b"GET / HTTP/1.1\r\n", "not with an MQTT CONNECT"),
        (False, header(0x10, 200_000_000), "over the limit of 4096"),
        (True, header(0x30, 300_000), "over the limit of 266240"),
        (True, box_connect("box-c"), "a second CONNECT"),
    ],
    ids=["not MQTT", "large CONNECT", "large packet", "second CONNECT"],
)
async def test_bad_input_closes_the_channel(rig, closes, logged_in, data, cause):
    peer = await (rig.box("box-a") if logged_in else rig.gateway())
    assert await answers(peer, data) == [None, None]
    await closes(cause)


async def test_plain_mqtt_is_named_as_not_tls(rig, closes):
    (await rig.tcp()).send(box_connect("box-a"))
    await closes("does not speak TLS")


async def test_each_phase_has_a_time_limit(rig, closes):
    await rig.start(handshake_timeout_s=0.05)
    (await rig.tcp()).send(b"\x16\x03")
    await closes("the TLS handshake did not finish within 0.05 s")

    await rig.start(login_timeout_s=0.05)
    (await rig.gateway()).send(box_connect("box-a")[:-1])
    await closes("the MQTT login did not finish within 0.05 s")

    await rig.start(lambda claim: asyncio.Event().wait(), login_timeout_s=0.1)
    (await rig.gateway()).send(box_connect("box-a"))
    await closes("the MQTT login did not finish within 0.1 s")

    await rig.start(lifetime_s=0.05)
    await rig.box("box-a")
    await closes("it reached its lifetime of 0.05 s")


async def test_connections_past_the_limits_are_closed_at_once(rig, caplog):
    await rig.start(max_channels=2, max_pending=1)
    first = await rig.gateway()
    assert await (await rig.tcp()).read() is None
    assert "max_pending (1) is reached" in caplog.text
    first.send(box_connect("box-a"))
    assert await first.read() == ACCEPTED
    await rig.box("box-b")
    assert await (await rig.tcp()).read() is None
    assert "max_channels (2) is reached" in caplog.text


@pytest.mark.parametrize("direction", ["up", "down"])
async def test_a_side_that_does_not_read_holds_the_other_back_and_nothing_is_lost(
    rig, monkeypatch, direction
):
    await rig.start(max_packets_per_s=10**6, max_bytes_per_s=2**40)
    links = []

    def accept(reader, writer):
        writer.write(b"\x20\2\0\0")
        links.append((reader, writer))

    with contextlib.closing(await asyncio.start_server(accept, "127.0.0.1", 0)) as server:
        monkeypatch.setattr(rig.broker, "address", Address(*server.sockets[0].getsockname()))
        box = await rig.box("box-a")
    ((broker_reader, broker_writer),) = links
    rig.stack.callback(broker_writer.close)
    await broker_reader.readexactly((await broker_reader.readexactly(2))[1])
    writer, reader = (box.writer, broker_reader) if direction == "up" else (broker_writer, box.reader)
    message, count = publish_packet("box-a/site/x", bytes(200_000)), 0
    with pytest.raises(TimeoutError):
        while count < 1000:  # far more than the kernel buffers
            writer.write(message)
            count += 1
            await asyncio.wait_for(writer.drain(), 0.2)
    for _ in range(count):
        assert await reader.readexactly(len(message)) == message


async def test_a_wrong_setting_names_its_cause(rig):
    with pytest.raises(Failure, match=r"already in use; change headend\.listen"):
        await rig.start(listen=rig.head_end.address)
    with pytest.raises(InputError, match="is not the key"):
        await rig.start(key=rig.pki.root.key)
    with pytest.raises(InputError, match=r"headend\.roots holds no root"):
        await rig.start(roots=[rig.pki.sub_ca.cert])
