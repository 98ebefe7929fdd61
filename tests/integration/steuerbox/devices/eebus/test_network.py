"""TLS, trust and reconnecting, on loopback sockets and a clock that skips idle time."""

import asyncio
import contextlib
import socket

import pytest
from websockets.asyncio.client import connect
from websockets.exceptions import ConnectionClosed

from clscore.messages.eebus import Pairing
from clslab.devices.eebus import keys
from clslab.devices.eebus.device import EebusDevice
from steuerbox.devices.eebus.identity import CERT_FILE, kept_identity
from steuerbox.devices.eebus.service import MOST_STRANGERS
from tests.rigs.eebus import SKI, Pair, until

OTHER_SKI = keys.ski_of_serial("other")
either_role = pytest.mark.parametrize("box_dials", [False, True])


@pytest.fixture
def run(fast_time, start, tmp_path):
    def run(**options):
        pair = Pair(tmp_path, **options)
        start(pair.service), start(pair.device)
        return pair

    return run


async def limited(pair, limit_w=3000):
    pair.load.allow(limit_w)
    await until(lambda: pair.load.read().accepted_limit_w == pair.limit_w == limit_w)
    return pair


def dial(pair, context):
    return connect(f"wss://{pair.listen}/ship/", ssl=context, subprotocols=["ship"], proxy=None)


@either_role
@pytest.mark.parametrize("quirks", ["eebus-go", "openeebus"])
async def test_a_limit_holds_across_a_reboot_of_the_device(run, quirks, box_dials):
    pair = await limited(run(quirks=quirks, box_dials=box_dials))
    pair.device.reboot()
    assert pair.limit_w == 4200
    await until(lambda: pair.limit_w == 3000)
    await asyncio.sleep(130)
    assert (pair.limit_w, pair.load.read().power_w, pair.device.violations) == (3000, 3000, [])


@either_role
async def test_a_stranger_is_refused_and_offered_for_pairing(run, box_dials, caplog):
    pair = run(ski=OTHER_SKI, box_dials=box_dials)
    pair.load.allow(3000)
    await until(lambda: SKI in caplog.text)
    assert [each.ski for each in pair.service.candidates] == [SKI]
    assert (pair.device.appliance.limits_written, pair.load.read().online) == (0, False)
    pair.service.pair("pump", Pairing(ski=SKI, address=pair.load.pairing.address))
    await limited(pair)
    assert pair.service.candidates == []
    pair.service.pair("pump", Pairing())
    await until(lambda: not pair.device.connections)
    assert pair.load.state == "unpaired"


async def test_a_wrong_address_does_not_disturb_the_device_that_has_it(fast_time, start, tmp_path):
    pair = Pair(tmp_path, box_dials=True, inverters={"pv": {"peak_w": 5000}})
    start(pair.service), start(pair.device)
    [connection] = (await limited(pair)).device.connections
    pair.service.pair("pv", Pairing(ski=OTHER_SKI, address=pair.address))
    await until(lambda: f"has the SKI {SKI}" in (pair.service.inverters["pv"].read().problem or ""))
    assert list(pair.device.connections) == [connection]


async def test_a_certificate_that_only_claims_the_ski_is_refused(run, caplog):
    pair = await limited(run())
    async with dial(pair, keys.tls_context("other", None, claimed_ski=SKI)) as impostor:
        await impostor.send(b"\0\0")
        assert [each async for each in suppressed(impostor)][
            -1
        ] == b'\1{"connectionHello":[{"phase":"aborted"}]}'
        assert impostor.close_code == 4452
    await until(lambda: f"with SKI {OTHER_SKI}: it is not paired" in caplog.text)
    assert pair.load.read().accepted_limit_w == 3000


async def suppressed(connection):
    with contextlib.suppress(ConnectionClosed):
        async for message in connection:
            yield message


async def test_a_device_that_does_not_trust_the_box_says_so(run):
    pair = run(quirks="eebus-go", box_dials=True)
    pair.device.guard_ski = OTHER_SKI
    await until(lambda: pair.load.state == "awaiting-trust")
    pair.device.guard_ski = pair.service.ski
    await limited(pair)


async def test_an_oversized_message_ends_only_that_connection(run, caplog):
    pair = await limited(run())
    [connection] = pair.device.connections
    with contextlib.suppress(ConnectionClosed):
        await connection.send(b"\2" + b" " * 300_000)
    await until(lambda: "a message of more than 262144 bytes" in caplog.text)
    assert pair.limit_w == 3000
    await limited(pair, 2000)


async def test_noise_and_idle_connections_keep_no_device_out(run, caplog):
    pair = await limited(run())
    streams = [
        await asyncio.open_connection("127.0.0.1", pair.listen.port) for _ in range(MOST_STRANGERS + 2)
    ]
    streams[-1][1].write(b"GET / HTTP/1.1\r\n\r\n")
    pair.device.reboot()
    await limited(pair, 2000)
    for reader, writer in streams:
        await reader.read()
        writer.close()
    for cause in ("does not speak TLS", "too many connections", "did not open a WebSocket in time"):
        assert cause in caplog.text


@pytest.mark.parametrize("own_ski", ["0" * 40, "f" * 40])
async def test_of_two_connections_the_newer_stays(run, own_ski):
    pair = await limited(run(box_dials=True))
    pair.service.ski = own_ski
    twin = EebusDevice(pair.device.appliance, "pump", pair.listen)
    dialling = asyncio.create_task(twin.run())
    await until(lambda: twin.connections and not pair.device.connections)
    await limited(pair, 2000)
    await asyncio.sleep(30)
    assert twin.connections and not pair.device.connections
    dialling.cancel()


async def test_a_device_that_falls_silent_is_offline_within_a_minute(run):
    pair = await limited(run())
    [connection] = pair.device.connections
    connection.transport.pause_reading()
    connection.transport.write = lambda data: None
    await until(lambda: not pair.load.read().online, within_s=62)
    assert pair.load.read().problem == "the device has fallen silent"
    connection.transport.abort()


async def test_a_taken_port_is_reported_and_tried_again(fast_time, start, tmp_path):
    pair = Pair(tmp_path)
    with socket.create_server(("127.0.0.1", pair.listen.port)):
        start(pair.service)
        await until(lambda: "cannot listen" in pair.service.problems.get("eebus.listen", ""))
    start(pair.device)
    await limited(pair)
    assert pair.service.problems == {}


def test_the_key_is_kept_even_if_its_certificate_is_lost(tmp_path):
    ski = keys.ski_of_certificate(kept_identity(tmp_path).chain[0])
    (tmp_path / CERT_FILE).unlink()
    assert Pair(tmp_path).service.ski == ski
