import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from steuerbox.devices.keba.wire import BadDatagram, Push, Signal, decode
from tests.rigs.keba import charging

METER = {"ID": "3", "I1": 9000, "I2": 8000, "I3": 0, "P": 3910000, "E total": 123456, "Serial": "90000001"}


def meter(**changes):
    return json.dumps(METER | changes).encode()


@pytest.mark.parametrize(
    ("datagram", "expected"),
    [
        (b"TCH-OK :done\n", Signal.RECEIVED),
        (b"TCH-OK: done", Signal.RECEIVED),
        (b"TCH-ERR :whatever", Signal.REFUSED),
        (b"started ...", Signal.STARTED),
        (b'{"Plug": 5}\n', Push(plug=5)),
        (b'{"E pres": 100}', Push()),
    ],
)
def test_short_messages(datagram, expected):
    assert decode(datagram) == expected


@pytest.mark.parametrize(
    "datagram",
    [
        meter()[:-1] + b",\n}\n",
        meter().replace(b'"E total"', b'"E Total "'),
        meter(ID=3),
        meter(Serial="90000001 "),
        meter(**{"New field": [1]}),
        meter() + b"\r\n\0",
    ],
)
def test_firmware_quirks_change_nothing(datagram):
    assert decode(datagram) == decode(meter())


def test_units_reach_the_reading():
    rig = charging()
    rig.session.sent("report 3", rig.now)
    rig.session.receive(meter(), rig.now)
    reading = rig.reading
    assert (reading.power_w, reading.currents_a, str(reading.meter_wh)) == (3910, (9, 8, 0), "12345.6")


@pytest.mark.parametrize(
    "datagram",
    [
        b"",
        b"i",
        b"\xff\xfe\x00",
        b"[1]",
        b"[" * 1024,
        b'{"Plug": 9}',
        b'{"Plug": 3, "State": 1}',
        b'{"ID": "3"}',
        meter()[:40],
        meter(ID="100"),
        meter(ID=["3"]),
        meter(P=-1),
        meter(P=float("nan")),
        meter(P="11"),
        meter(P=True),
        meter(I1=10**30),
        meter(Serial="90000002"),
        meter(Serial="a\nb"),
        meter(padding="x" * 1024),
    ],
    ids=lambda datagram: repr(datagram[-30:]),
)
def test_a_bad_datagram_leaves_the_last_good_state(datagram):
    rig = charging()
    rig.session.sent("report 3", rig.now)
    before = rig.reading
    with pytest.raises(BadDatagram):
        rig.session.receive(datagram, rig.now)
    assert rig.reading == before


def test_late_and_repeated_reports_are_dropped():
    rig = charging()
    with pytest.raises(BadDatagram, match="late or repeated"):
        rig.session.receive(meter(), rig.now)
    rig.session.sent("report 3", rig.now)
    with pytest.raises(BadDatagram, match="late or repeated"):
        rig.session.receive(meter(), rig.now + 4)
    assert rig.reading.power_w == 11_040


@given(st.integers(0, len(meter())), st.integers(0, 8), st.binary(max_size=8))
def test_damage_raises_nothing_else(at, length, filling):
    try:
        message = decode(meter()[:at] + filling + meter()[at + length :])
    except BadDatagram:
        return
    assert isinstance(message, Signal) or 0 <= message.power_mw <= 100_000_000
