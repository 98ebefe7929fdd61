import contextlib

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from emt_backend.headend.login import gateway_id_in
from emt_backend.headend.packets import Connect, PacketGuard, Rejected, Will, split_connect
from tests.rigs.headend import connect_packet, field, packet

texts = st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=80)
wills = st.none() | st.builds(Will, texts, st.binary(max_size=300), st.integers(0, 2), st.booleans())
connects = st.builds(
    Connect, texts, texts, st.none() | st.binary(), wills, st.integers(0, 65535), st.booleans()
)


def test_connect_has_the_standards_layout():
    connect = Connect("id", "user", b"pass", Will("a/b", b"0"))
    assert connect.encode() == connect_packet("id", "user", "pass", will="a/b")
    assert split_connect(bytes.fromhex("101000044d5154540402003c0004626f7831")) == (Connect("box1"), b"")


@given(connects, st.binary())
def test_connect_is_read_back_and_never_early(connect, rest):
    wire = connect.encode()
    assert split_connect(wire + rest) == (connect, rest)
    assert all(split_connect(wire[:end]) is None for end in range(len(wire)))


@pytest.mark.parametrize("count", range(7))
def test_of_all_flags_just_those_that_announce_the_fields_are_accepted_and_understood_in_full(count):
    """By MQTT 3.1.1, section 3.1.2."""
    allowed = {
        clean | will | login
        for clean in (0, 0x02)
        for will in (0, 0x04, 0x0C, 0x14, 0x24, 0x2C, 0x34)
        for login, login_fields in ((0, 0), (0x80, 1), (0xC0, 2))
        if 1 + 2 * bool(will) + login_fields == count
    }
    fields = b"".join(field(letter) for letter in "abcdef"[:count])
    accepted = set()
    for flags in range(256):
        wire = packet(0x10, b"\0\4MQTT\4" + bytes([flags, 0, 60]) + fields)
        with contextlib.suppress(Rejected):
            assert split_connect(wire)[0].encode() == wire
            accepted.add(flags)
    assert accepted == allowed


@given(st.lists(st.binary(max_size=4), min_size=5, max_size=5))
@example([b"id", b"a/b", b"\xff\0", b"user", b"\xff\0"])
def test_any_bytes_are_a_will_or_a_password_but_names_must_be_text(fields):
    wire = packet(0x10, b"\0\4MQTT\4" + bytes([0xC6, 0, 60]) + b"".join(map(field, fields)))
    client, topic, _, user, _ = fields
    if all(
        b"\0" not in name and name.decode(errors="replace").encode() == name for name in (client, topic, user)
    ):
        assert split_connect(wire)[0].encode() == wire
    else:
        with pytest.raises(Rejected, match=r"not UTF-8|NUL"):
            split_connect(wire)


@pytest.mark.parametrize(
    ("flags", "fields", "cause"),
    [
        (0x03, field("a"), "flags"),
        (0x1E, field("a") * 3, "flags"),
        (0x22, field("a"), "flags"),
        (0x42, field("a") * 2, "flags"),
        (0x82, field("a"), "middle of a field"),
        (0x02, field("a") * 2, "after its last field"),
        (0x02, field(b"\xff"), "not UTF-8"),
        (0x02, field("a\0"), "NUL"),
    ],
)
def test_a_malformed_connect_is_rejected(flags, fields, cause):
    with pytest.raises(Rejected, match=cause):
        split_connect(packet(0x10, b"\0\4MQTT\4" + bytes([flags, 0, 60]) + fields))


@given(st.lists(st.integers(0, 297), max_size=6), st.integers(1, 400))
def test_the_guard_follows_packets_however_they_are_split(sizes, step):
    def feed(stream):
        guard = PacketGuard(300)
        return b"".join(guard.check(stream[start : start + step]) for start in range(0, len(stream), step))

    good = b"".join(packet(0x30, b"\x10" * size) for size in sizes)
    assert feed(good) == good
    for bad, cause in (b"\x10", "second"), (b"\x30\xaa\x02", "301 bytes"), (b"\x30" + b"\x80" * 4, "length"):
        with pytest.raises(Rejected, match=cause):
            feed(good + bad)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("ETHE0300000001.SMGW", "ETHE0300000001"),
        ("eppc0210000001.smgw.2", "EPPC0210000001"),
        ("ETHE0300000001.EMT", None),
        ("Firm.EMT.SMGW", None),
        ("A.SMGWX", None),
        ("A.SMGW\n", None),
        ("A.SMGW\0.EMT", None),
        (".SMGW", None),
    ],
)
def test_only_a_gateways_name_gives_an_id(name, expected):
    assert gateway_id_in(name) == expected
