import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from clscore.address import Address
from clscore.channel.errors import ChannelError
from clscore.channel.frames import FrameDecoder, Phase, encode_frames
from clscore.channel.socks import connect_request

CUTS = st.lists(st.integers(0, 2000), max_size=40)


def frame(state, body):
    return bytes([1, state]) + len(body).to_bytes(2) + body


def feed_split(decoder, wire, cuts):
    edges = [0, *sorted(cut % (len(wire) + 1) for cut in cuts), len(wire)]
    return b"".join(decoder.feed(wire[start:end]) for start, end in itertools.pairwise(edges))


@given(st.lists(st.tuples(st.integers(1, 3), st.binary(max_size=300)), max_size=8), CUTS)
def test_frames_parse_however_the_bytes_are_split(frames, cuts):
    decoder = FrameDecoder()
    wire = b"".join(frame(*each) for each in frames) + frame(4, b"alert") + frame(4, b"") + b"ignored"
    assert feed_split(decoder, wire, cuts) == b"".join(body for _, body in frames) + b"alert"
    assert decoder.closed


@given(st.binary(max_size=50), st.binary(max_size=50), CUTS)
def test_bare_tls_may_follow_the_last_frame(body, rest, cuts):
    decoder = FrameDecoder()
    decoder.expect_bare_tls()
    assert feed_split(decoder, frame(1, body) + b"\x17" + rest, cuts) == body + b"\x17" + rest


def test_any_length_is_read_but_at_most_32767_bytes_are_sent():
    assert FrameDecoder().feed(frame(3, bytes(65535))) == bytes(65535)
    assert encode_frames(Phase.DATA, bytes(32769)) == frame(3, bytes(32767)) + frame(3, bytes(2))


@pytest.mark.parametrize(
    ("wire", "cause"),
    [("16", "without a frame"), ("02", "version 0x02"), ("01 09 00 00", "unknown state 0x09")],
)
def test_a_wrong_header_is_named(wire, cause):
    with pytest.raises(ChannelError, match=cause):
        FrameDecoder().feed(bytes.fromhex(wire))


@pytest.mark.parametrize(
    ("target", "wire"),
    [
        ("a.de:8883", "05 01 00 03 04 61 2e 64 65 22 b3"),
        ("192.0.2.7:443", "05 01 00 01 c0 00 02 07 01 bb"),
        ("[2001:db8::1]:1", "05 01 00 04 20 01 0d b8" + " 00" * 11 + " 01 00 01"),
    ],
)
def test_connect_request(target, wire):
    assert connect_request(Address.parse(target)).hex(" ") == wire
