"""What arrives over a channel before any message does, and the files that a channel needs."""

import struct
from collections.abc import Iterator
from functools import cache

from bench.fuzz.target import BREAK, NOW, as_file, as_text, joined, scratch, target
from clscore.address import Address
from clscore.channel import socks
from clscore.channel.certificates import read_der, read_private_key
from clscore.channel.errors import ChannelError
from clscore.channel.frames import FrameDecoder, Phase, encode_frames
from clscore.channel.revocation import read_revocation_lists
from clscore.channel.tls import common_name, describe, parse_certificates, public_key, read_certificates
from clscore.errors import InputError
from clscore.ntp.packet import NtpError, read_reply
from clscore.profiles.check import check_profiles, usable_sets
from clscore.profiles.order import EmtCertificates, Order, write_profiles
from clscore.profiles.read import parse_profile
from clslab.pki import LabPki
from emt_backend.headend.login import gateway_id_in
from emt_backend.headend.packets import Connect, PacketGuard, Rejected, Will, encode_publish, split_connect

_NONCE = b"12345678"


@cache
def _pki() -> LabPki:
    return LabPki(scratch() / "pki")


def _frames() -> Iterator[bytes]:
    yield encode_frames(Phase.HANDSHAKE, b"hello") + encode_frames(Phase.DATA, b"data") + b"\x01\x04\0\0"
    yield encode_frames(Phase.DATA, b"data") + b"\x17\x03\x03\0\x01x"


@target(_frames, ChannelError)
def socks_frames(data: bytes) -> None:
    whole, in_pieces = FrameDecoder(), FrameDecoder()
    if len(data) % 2 == 0:
        whole.expect_bare_tls()
        in_pieces.expect_bare_tls()
    assert whole.feed(data) == b"".join(in_pieces.feed(data[at : at + 3]) for at in range(0, len(data), 3))


@target(lambda: [b"\x05\x86\x05\0\0\x01" + bytes(6), b"\x05\x86\x05\0\0\x03\x03emt\x22\xb3"], ChannelError)
def socks_replies(data: bytes) -> None:
    socks.check_method_reply(data[:2].ljust(2), 0x86)
    reply, length = data[2:], 0
    while length <= len(reply) and (missing := socks.reply_bytes_missing(reply[:length], Address("emt", 1))):
        assert missing > 0
        length += missing


def _mqtt_streams() -> Iterator[bytes]:
    login = Connect("box", "box", b"secret", Will("box/connection/broker/state", b"0")).encode()
    yield joined(login + b"\x82\x06\0\x01\0\x01#\0", encode_publish("box/site/status", b"{}" * 80), b"\xc0\0")
    yield Connect("box").encode()


@target(_mqtt_streams, Rejected)
def mqtt_packets(data: bytes) -> None:
    first, *later = data.split(BREAK)
    if (split := split_connect(first)) is not None:
        connect, rest = split
        again = split_connect(connect.encode())
        assert again is not None and again[0].encode() == connect.encode()
        guard, pieces = PacketGuard(1000), [rest, *later]
        assert b"".join(pieces).startswith(b"".join(map(guard.check, pieces)))


def _ntp_replies() -> Iterator[bytes]:
    stamp = struct.pack(">II", int(NOW.timestamp()) + 2_208_988_800, 0)
    yield b"\x24\x02".ljust(24, b"\0") + _NONCE + stamp + stamp


@target(_ntp_replies, NtpError)
def ntp(data: bytes) -> None:
    assert 0 <= read_reply(data, _NONCE, 10.0, 10.5).delay_s <= 0.5


def _profile_sets() -> Iterator[bytes]:
    box, emt = (read_certificates(keys.cert)[0] for keys in (_pki().han("box"), _pki().emt()))
    for mode in ("hks3", "hks5"):
        terms = {"mode": mode, "box_address": "192.0.2.2:443", "emt_address": "emt.example:8883"}
        order = Order.model_validate({"gateway_id": "ELAB0000000001", "label": "box", **terms})
        yield joined(*write_profiles(order, box, EmtCertificates(emt)).values())


@target(_profile_sets, InputError)
def profiles(data: bytes) -> None:
    read = [parse_profile(as_text(part), f"{number}.xml") for number, part in enumerate(data.split(BREAK))]
    check_profiles(read)
    usable_sets(read)


def _certificates() -> Iterator[bytes]:
    for keys in (_pki().gateway("ELAB0000000001"), _pki().han("box")):
        yield from (keys.cert.read_bytes(), read_certificates(keys.cert)[0])


@target(_certificates, InputError)
def certificates(data: bytes) -> None:
    for each in parse_certificates(data, "input"):
        describe(each)
        public_key(each)
        gateway_id_in(common_name(each))


def _private_keys() -> Iterator[bytes]:
    yield from (_pki().emt().key.read_bytes(), *read_der(_pki().emt().key, "PRIVATE KEY"))


@target(_private_keys, InputError)
def private_keys(data: bytes) -> None:
    read_private_key(as_file(data))


def _revocation_lists() -> Iterator[bytes]:
    path = _pki().revoke(_pki().gateway("ELAB0000000002").cert)
    yield from (path.read_bytes(), *read_der(path, "X509 CRL"))


@target(_revocation_lists, InputError)
def revocation_lists(data: bytes) -> None:
    read_revocation_lists(as_file(data), read_certificates(_pki().sub_ca.cert))
