"""SHIP's frames, spelled out, and what the parsers do with anything else."""

import contextlib
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clslab.devices.eebus import codec
from steuerbox.devices.eebus import wire
from steuerbox.devices.eebus.ship import Phase, Ship
from steuerbox.devices.eebus.wire import PeerError
from tests.rigs.eebus import CHOICE, SERVER_HANDSHAKE, Wired

HELLO = b'\1{"connectionHello":[{"phase":"ready"},{"waiting":60000}]}'
PROTOCOL = (
    b'\1{"messageProtocolHandshake":[{"handshakeType":"%s"},{"version":[{"major":1},{"minor":0}]},'
    b'{"formats":[{"format":["JSON-UTF8"]}]}]}'
)


def ship_after(frames, is_client=True):
    ship = Ship("Box-1", 0, is_client=is_client, is_trusted=True)
    for frame in frames:
        ship.receive(frame, 0)
    return ship


def test_a_client_announces_1_0_and_no_more():
    ship = ship_after([*SERVER_HANDSHAKE, b'\1{"accessMethodsRequest":[]}\0\0'])
    ship.send({"payload": {"cmd": [{"read": {}}]}})
    ship.close()
    assert ship.outgoing == [
        b"\0\0",
        HELLO,
        PROTOCOL % b"announceMax",
        PROTOCOL % b"select",
        b'\1{"connectionPinState":[{"pinState":"none"}]}',
        b'\1{"accessMethodsRequest":[]}',
        b'\1{"accessMethods":[{"id":"Box-1"}]}',
        b'\2{"data":[{"header":[{"protocolId":"ee1.0"}]},'
        b'{"payload":{"datagram":[{"payload":[{"cmd":[[{"read":[]}]]}]}]}}]}',
        b'\3{"connectionClose":[{"phase":"announce"},{"maxTime":500}]}',
    ]


def test_a_server_selects_1_0_when_1_1_is_announced():
    offer = CHOICE | {"handshakeType": "announceMax", "version": {"major": 1, "minor": 1}}
    ship = ship_after([b"\0\0", HELLO, codec.control("messageProtocolHandshake", offer)], is_client=False)
    assert ship.outgoing == [b"\0\0", HELLO, PROTOCOL % b"select"]


def test_the_box_waits_while_the_device_asks_for_more_time_but_not_for_ever():
    ship = ship_after([b"\0\0"])
    with pytest.raises(PeerError, match="does not trust the box"):
        for now_s in range(0, 1000, 50):
            ship.tick(now_s)
            ship.receive(
                codec.control("connectionHello", {"phase": "pending", "prolongationRequest": True}), now_s
            )
    assert now_s == 600


@pytest.mark.parametrize(("steps", "after_s"), [(0, 10), (1, 60), (2, 10), (3, 10)])
def test_each_step_has_its_time(steps, after_s):
    ship = ship_after(SERVER_HANDSHAKE[:steps])
    ship.tick(after_s - 1)
    with pytest.raises(PeerError, match="in time"):
        ship.tick(after_s)


def test_a_device_need_not_tell_its_id():
    ship = ship_after(SERVER_HANDSHAKE[:-1])
    ship.tick(10)
    assert ship.phase is Phase.OPEN


def test_an_announced_close_is_confirmed():
    ship = ship_after(SERVER_HANDSHAKE)
    with pytest.raises(PeerError, match="closed"):
        ship.receive(codec.control("connectionClose", {"phase": "announce"}, kind=3), 0)
    assert ship.outgoing[-1] == b'\3{"connectionClose":[{"phase":"confirm"}]}'


@pytest.mark.parametrize(
    ("steps", "frame", "cause"),
    [
        (0, b"\0\1", "does not speak SHIP"),
        (1, codec.data({}), "data before the handshake"),
        (1, codec.control("connectionHello", {"phase": "aborted"}), "does not trust"),
        (2, PROTOCOL.replace(b"UTF8", b"UTF16") % b"select", "SHIP 1.0 with JSON"),
        (3, codec.control("connectionPinState", {"pinState": "required"}), "PIN"),
        (5, b"", "not JSON"),
        (5, b"\2\xff\xfe", "not JSON"),
        (5, b"\2" + b"9" * 5000, "not JSON"),
        (5, b"\2" + b"[" * 100_000, "not JSON"),
        (5, b"\2" + b"[" * 40 + b"1" + b"]" * 40, "nested"),
        (5, b"\2" + b" " * (wire.MAX_MESSAGE_BYTES + 1), "more than 262144 bytes"),
        (5, b'\2{"data":[{"a":1},{"a":2}]}', "twice"),
        (5, b'\2{"data":[]}', "without a SPINE datagram"),
        (5, b'\7{"data":[]}', "unknown type"),
    ],
    ids=lambda value: "frame" if isinstance(value, bytes) else None,
)
def test_bad_frames_are_refused_with_their_cause(steps, frame, cause):
    with pytest.raises(PeerError, match=cause):
        ship_after([*SERVER_HANDSHAKE[:steps], frame])


def leaves(tree):
    for key, value in list(tree.items() if isinstance(tree, dict) else enumerate(tree)):
        yield tree, key
        if isinstance(value, dict | list):
            yield from leaves(value)


ODD = st.sampled_from([None, True, -1, 0, 2**70, 1e308, "", "x" * 300, [], [1], [[]], {"a": 1}, [{"a": 1}]])


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 40), st.integers(0, 400), ODD)
def test_no_damaged_datagram_raises_anything_else_or_changes_the_order(victim, leaf, odd):
    with pytest.MonkeyPatch.context() as patch, contextlib.suppress(PeerError):
        wired, counted, encode = Wired(patch, limit_w=3000), iter(range(10_000)), codec.data

        def damaged(datagram):
            if next(counted) == victim:
                datagram = json.loads(json.dumps(datagram))
                places = list(leaves(datagram))
                holder, key = places[leaf % len(places)]
                holder[key] = odd
            return encode(datagram)

        patch.setattr(codec, "data", damaged)
        patch.setattr("clslab.devices.eebus.dialogue._key", tolerant_key)
        wired.connect()
    assert wired.load.order.limit_w == 3000
    assert wired.device.consumption.value_w in (0, 3000)


def tolerant_key(place):
    """The box answers to the damaged address."""
    return (place.get("entity") or [0])[0], place.get("feature", 0)
