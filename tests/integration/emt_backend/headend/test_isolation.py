"""No box reaches another's topics, on either broker.

To show that something never arrives, an allowed message follows it and must be the first to be received.
"""

import asyncio

import pytest

from clscore.messages.base import MAX_PAYLOAD_BYTES
from clscore.messages.topics import DOWN_FILTERS, PRESENCE, UP_FILTERS
from clslab.pki import LabPki
from emt_backend.broker.logins import Login
from tests.rigs.headend import (
    ACCEPTED,
    GATEWAYS,
    box_connect,
    broker,  # noqa: F401
    rig,  # noqa: F401
)
from tests.support import program

pytestmark = pytest.mark.asyncio(loop_scope="module")

ALL_UP = [f"+/{each}" for each in UP_FILTERS]


def down(box):
    return [f"{box}/{each}" for each in DOWN_FILTERS]


async def test_every_topic_passes_in_its_own_direction(rig):
    backend, box = await rig.backend(*ALL_UP), await rig.box("box-a")
    await box.subscribe(*down("box-a"))
    for sender, receiver, filters in (box, backend, UP_FILTERS), (backend, box, DOWN_FILTERS):
        for each in filters:
            topic = f"box-a/{each}".replace("#", "some/thing")
            await sender.publish(topic, b"hello")
            assert await receiver.receive() == (topic, b"hello")


async def test_the_largest_payload_passes_both_ways(rig):
    backend, box = await rig.backend(*ALL_UP), await rig.box("box-a")
    await box.subscribe(*down("box-a"))
    payload = bytes(range(256)) * (MAX_PAYLOAD_BYTES // 256)
    for sender, receiver, topic in (box, backend, "box-a/records/r"), (backend, box, "box-a/forecasts/f"):
        await sender.publish(topic, payload)
        assert await receiver.receive() == (topic, payload)


@pytest.mark.parametrize("retain", [False, True])
async def test_a_box_writes_neither_foreign_topics_nor_its_own_commands(rig, retain):
    backend, box, neighbour = await rig.backend(), await rig.box("box-a"), await rig.box("box-c")

    async def listen():
        await backend.subscribe(*ALL_UP)
        await box.subscribe(*down("box-a"))
        await neighbour.subscribe(*down("box-c"))

    if not retain:
        await listen()
    for topic in (
        "box-c/site/status",
        "box-c/grid/state",
        "box-a/grid/state",
        "box-a/control/ack",
        "box-ab/site/x",
    ):
        await box.publish(topic, b"forged", retain)
    if retain:
        await listen()
    await box.publish("box-a/site/status", b"real")
    assert await backend.receive() == ("box-a/site/status", b"real")
    for name, peer in ("box-a", box), ("box-c", neighbour):
        await backend.publish(f"{name}/grid/state", b"real")
        assert await peer.receive() == (f"{name}/grid/state", b"real")


@pytest.mark.parametrize("qos", [0, 1])
async def test_a_box_reads_no_foreign_topic_live_or_retained(rig, qos):
    backend, box, neighbour = await rig.backend(), await rig.box("box-a"), await rig.box("box-c")
    await neighbour.subscribe(*down("box-c"), qos=1)
    await backend.publish("box-c/control/kept", b"private", retain=True)
    try:
        foreign = [
            "box-c/control/kept",
            "box-c/#",
            "box-c/site/#",
            "+/control/#",
            "+/+/+",
            "#",
            "*/control/>",
        ]
        for each in *foreign, "$SYS/#", "$MQTT/#", "$MQTT/sub/#", "$MQTT/msgs/#", "$JS/#", "_INBOX/#":
            await box.subscribe(each, qos=qos)
        await box.subscribe("box-a/grid/state", qos=qos)
        await neighbour.publish("box-c/site/status", b"private")
        await backend.publish("box-c/control/live", b"private")
        assert [(await neighbour.receive())[0] for _ in range(2)] == [
            "box-c/control/kept",
            "box-c/control/live",
        ]
        await backend.publish("box-a/grid/state", b"red")
        assert await box.receive() == ("box-a/grid/state", b"red")
    finally:
        await backend.publish("box-c/control/kept", b"", retain=True)


@pytest.mark.parametrize("ending", ["cut", "closed", "dropped"])
async def test_the_will_reports_the_end_of_a_channel(rig, ending):
    backend, neighbour = await rig.backend(*ALL_UP), await rig.box("box-c")
    box = await rig.box("box-a", will=f"box-a/{PRESENCE}")
    {"cut": box.cut, "closed": box.writer.close, "dropped": lambda: rig.head_end.drop("box-a")}[ending]()
    assert await backend.receive() == (f"box-a/{PRESENCE}", b"0")
    await neighbour.publish("box-c/site/status")


@pytest.mark.parametrize("will", [f"box-c/{PRESENCE}", "box-a/grid/state", "box-a/site/#", "box-ab/site/x"])
async def test_the_head_end_refuses_a_foreign_will(rig, will, caplog):
    peer = await rig.gateway()
    peer.send(box_connect("box-a", will=will))
    assert [await peer.read(), await peer.read()] == [(0x20, b"\0\5"), None]
    assert f"may not publish on its will topic {will!r}" in caplog.text


async def test_the_broker_itself_drops_a_foreign_will(rig):
    backend = await rig.backend(*ALL_UP)
    for box in "box-c", "box-a":
        peer, _ = await rig.at_broker(rig.broker.box_login("box-a"), will=f"{box}/{PRESENCE}")
        peer.writer.write_eof()
        assert await peer.read() is None
    assert await backend.receive() == (f"box-a/{PRESENCE}", b"0")


async def test_a_stolen_client_id_does_not_throw_its_owner_out(rig):
    backend, owner = await rig.backend(*ALL_UP), await rig.box("box-b")
    thief = await rig.box("box-a", client_id="box-b")
    await thief.publish("box-b/site/status", b"forged")
    await owner.publish("box-b/site/status", b"real")
    assert await backend.receive() == ("box-b/site/status", b"real")


async def test_a_new_channel_replaces_the_old_one_whose_will_does_not_come_late(rig):
    presence, backend = f"box-a/{PRESENCE}", await rig.backend(*ALL_UP)
    old, new = await rig.box("box-a", will=presence), await rig.box("box-a")
    await new.publish(presence, b"1")
    assert await old.read() is None
    await new.publish("box-a/site/status")
    seen = []
    while (message := await backend.receive())[0] == presence:
        seen.append(message[1])
    assert seen[-1] == b"1"


async def test_the_broker_wants_the_right_password(rig):
    password = rig.broker.box_login("box-a").password
    for name in "box-b", rig.broker.backend_login.username, "":
        _, answer = await rig.at_broker(Login(name, password))
        assert answer != ACCEPTED


async def test_enrolment_and_removal_take_effect_at_once_and_spare_the_rest(rig):
    backend, staying, leaving = await rig.backend(*ALL_UP), await rig.box("box-a"), await rig.box("box-b")
    await staying.subscribe(*down("box-a"))
    login = rig.broker.box_login("new_box")
    assert (await rig.at_broker(login))[1] != ACCEPTED
    await rig.broker.admit(["box-a", "new_box"])
    try:
        assert (await rig.at_broker(login))[1] == ACCEPTED
        assert (await rig.at_broker(rig.broker.box_login("box-b")))[1] != ACCEPTED
        while await leaving.read():  # NATS sends one more CONNACK before it closes
            pass
        await staying.publish("box-a/site/status")
        assert await backend.receive() == ("box-a/site/status", b"x")
        await backend.publish("box-a/grid/state")
        assert await staying.receive() == ("box-a/grid/state", b"x")
    finally:
        await rig.broker.admit(GATEWAYS)


async def test_mosquittos_own_client_gets_through(rig, tmp_path):
    pki = LabPki(tmp_path, "prime256v1")  # it cannot be told to offer brainpool
    await rig.start(cert=pki.emt().cert, key=pki.emt().key, roots=[pki.root.cert])
    backend, pair = await rig.backend(*ALL_UP), pki.gateway("GW1")
    process = await asyncio.create_subprocess_exec(
        *(program("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(rig.head_end.address.port), "--insecure"),
        *("--cafile", pki.root.cert, "--cert", pair.cert, "--key", pair.key),
        *("-u", "box-a", "-P", "secret of box-a", "-q", "1", "-t", "box-a/site/status", "-m", "hello"),
    )
    assert await process.wait() == 0
    assert await backend.receive() == ("box-a/site/status", b"hello")
