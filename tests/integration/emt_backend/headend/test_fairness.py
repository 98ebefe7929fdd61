"""A box that floods or stalls is held back, and the others are served."""

import time

import pytest
import pytest_asyncio

from emt_backend.headend import channel, fairness
from emt_backend.headend.fairness import Allowance
from tests.rigs.headend import (
    ACCEPTED,
    box_connect,
    field,
    packet,
    publish_packet,
    real_broker,
    rig,  # noqa: F401
)
from tests.support import eventually

pytestmark = pytest.mark.asyncio(loop_scope="module")


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def broker(tmp_path_factory):
    async with real_broker("nats", tmp_path_factory.mktemp("nats")) as broker:
        yield broker


def packets_taken(allowance, now_s):
    return sum(allowance.take_packet(now_s) for _ in range(1000))


async def test_an_allowance_gives_a_burst_and_then_its_rate():
    allowance = Allowance(packets_per_s=8, bytes_per_s=1000)
    assert [packets_taken(allowance, now_s) for now_s in (0, 0, 1, 3, 1000)] == [241, 0, 8, 16, 241]
    allowance.note_read(2000, 35_000)
    assert allowance.wait_s(2000) == pytest.approx(5, abs=0.02)


async def test_logins_use_the_allowance_up_but_never_lock_a_box_out():
    allowance = Allowance(packets_per_s=20, bytes_per_s=1000)
    waits_s = []
    for _ in range(100):
        allowance.note_login(0)
        waits_s.append(allowance.wait_s(0))
    assert waits_s == [0] * 30 + list(range(1, 11)) + [10] * 60


@pytest.mark.parametrize(("size", "count", "most_per_s"), [(10, 20_000, 50), (20_000, 500, 2**16 / 20_000)])
async def test_a_flood_is_slowed_and_kept_in_order_while_its_neighbour_gets_through(
    rig, caplog, monkeypatch, size, count, most_per_s
):
    monkeypatch.setattr(fairness, "BURST_S", 1)
    await rig.start(max_packets_per_s=50)
    backend, neighbour = await rig.backend("+/site/#"), await rig.box("box-c")
    began_s, flooder = time.monotonic(), await rig.box("box-a")
    flooder.send(b"".join(publish_packet("box-a/site/x", number.to_bytes(size)) for number in range(count)))
    await eventually(lambda: "channel throttled (box box-a" in caplog.text)
    await neighbour.publish("box-c/site/x")
    flood = []
    while (message := await backend.receive())[0] == "box-a/site/x":
        flood.append(int.from_bytes(message[1]))
    flood += [int.from_bytes((await backend.receive())[1]) for _ in range(3)]
    assert flood == list(range(len(flood)))
    assert len(flood) <= (1 + time.monotonic() - began_s) * most_per_s + 2
    assert caplog.text.count("channel throttled") == 1


async def test_a_new_channel_brings_no_new_allowance(rig, caplog, monkeypatch):
    monkeypatch.setattr(fairness, "BURST_S", 0)
    await rig.start(max_packets_per_s=1000, max_bytes_per_s=2**13)
    began_s = time.monotonic()
    first = await rig.box("box-a")
    first.send(publish_packet("box-a/site/x", bytes(2**13)))
    await eventually(lambda: "channel throttled" in caplog.text)
    await rig.box("box-a")
    assert time.monotonic() - began_s >= 1  # what that packet takes


async def test_a_box_that_does_not_read_is_closed_while_its_neighbour_is_served(rig, caplog, monkeypatch):
    monkeypatch.setattr(channel, "STALL_TIMEOUT_S", 0.5)
    backend, staller, neighbour = await rig.backend(), await rig.box("box-a"), await rig.box("box-c")
    await staller.subscribe("box-a/control/#")
    await neighbour.subscribe("box-c/control/#")
    for number in range(60):  # more than the kernel buffers
        backend.send(publish_packet("box-a/control/x", bytes(200_000)))
        await backend.publish("box-c/control/x", bytes([number]))
        assert await neighbour.receive() == ("box-c/control/x", bytes([number]))
    await eventually(lambda: "the gateway has not read what it was sent for 0.5 s" in caplog.text)
    await eventually(lambda: rig.head_end.box_ids == {"box-c"})


async def test_endless_subscriptions_end_the_channel(rig, caplog):
    box = await rig.box("box-a")
    for first in range(0, 1000, 100):
        filters = (field(f"box-a/control/{number}") + b"\0" for number in range(first, first + 100))
        box.send(packet(0x82, b"\0\1" + b"".join(filters)))
    while await box.read():
        pass
    assert "its subscriptions are over the limit of 16384 bytes" in caplog.text


async def test_an_address_that_fills_the_waiting_room_gives_way(rig, caplog):
    await rig.start(max_pending=3)
    idlers = [await rig.tcp(local_addr=("127.0.0.2", 0)) for _ in range(3)]
    await eventually(lambda: rig.head_end.channel_count == 3)
    gateway = await rig.gateway()
    gateway.send(box_connect("box-a"))
    assert await gateway.read() == ACCEPTED
    assert await idlers[0].read() is None
    assert "mostly from this address" in caplog.text
