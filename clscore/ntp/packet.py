"""NTPv4 client packets, without I/O."""

import struct
from dataclasses import dataclass

from clscore.errors import Failure

PACKET_BYTES = 48
NONCE_BYTES = 8
LONGEST_EXCHANGE_S = 9.0

_REPLY = struct.Struct(">BB2xII12x8sQQ")
_SERVER_MODE = 4
_UNSYNCHRONISED = 3
_UNIX_EPOCH_S = 2_208_988_800
_ERA_S = 2**32
_YEAR_2020_S = 1_577_836_800


class NtpError(Failure):
    """The server gave no usable time."""


@dataclass(frozen=True)
class Sample:
    server_s: float
    """The server's Unix time when its reply arrived, if both ways took equally long."""
    monotonic_s: float
    """When that was."""
    delay_s: float
    """δ, the time on the way there and back. `server_s` is wrong by half of it at most."""

    def offset_s(self, wall_s: float, monotonic_s: float) -> float:
        """Δ, positive if our clock is behind. It follows any jump of our clock since the sample."""
        return self.server_s + (monotonic_s - self.monotonic_s) - wall_s


def request(nonce: bytes) -> bytes:
    """The transmit time is random: it binds the reply to this request, and tells nothing about our clock."""
    return bytes([0x23, 0, 0, 0x20]).ljust(PACKET_BYTES - NONCE_BYTES, b"\0") + nonce


def answers(reply: bytes, nonce: bytes) -> bool:
    return reply[24:32] == nonce


def read_reply(reply: bytes, nonce: bytes, sent_s: float, arrived_s: float) -> Sample:
    """`sent_s` and `arrived_s` are monotonic, so that an unset clock does not matter."""
    if len(reply) < PACKET_BYTES:
        raise NtpError(f"the reply has {len(reply)} bytes, not {PACKET_BYTES}")
    flags, stratum, _, _, _, received, transmitted = _REPLY.unpack_from(reply)
    if flags & 7 != _SERVER_MODE or flags >> 3 & 7 < 4:
        raise NtpError("the reply is not that of an NTPv4 server")
    if not answers(reply, nonce):
        raise NtpError("the reply belongs to another request")
    if flags >> 6 == _UNSYNCHRONISED or not 0 < stratum < 16 or not transmitted:
        raise NtpError("the server says that it has no right time itself")
    exchange_s = arrived_s - sent_s
    if exchange_s > LONGEST_EXCHANGE_S:
        raise NtpError(f"the reply took more than {LONGEST_EXCHANGE_S:g} s")
    held_s = (transmitted - received) % 2**64 / 2**32
    # The margin allows for a server with a coarse clock.
    if held_s > exchange_s + 0.01:
        raise NtpError("the reply's own times contradict each other")
    delay_s = max(0.0, exchange_s - held_s)
    return Sample(_unix_s(transmitted) + delay_s / 2, arrived_s, delay_s)


def _unix_s(timestamp: int) -> float:
    """NTP's seconds wrap in 2036. Our own clock cannot tell the era, since it may be unset."""
    return _YEAR_2020_S + (timestamp / 2**32 - _UNIX_EPOCH_S - _YEAR_2020_S) % _ERA_S
