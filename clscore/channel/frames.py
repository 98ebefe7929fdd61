"""The frames that carry TLS bytes in HKS3: version, phase, a 16-bit length, data. No I/O."""

import struct
from enum import IntEnum

from clscore.channel.errors import ChannelError

_VERSION = 1
_HEADER = struct.Struct("!BBH")
_TLS_RECORD_TYPES = range(0x14, 0x18)
# The length has 16 bits, but a peer may read it as signed.
_MOST_SENT = 2**15 - 1


class Phase(IntEnum):
    HANDSHAKE = 1
    OPTIONS = 2
    DATA = 3
    CLOSING = 4


def encode_frames(phase: Phase, data: bytes) -> bytes:
    bodies = (data[start : start + _MOST_SENT] for start in range(0, len(data), _MOST_SENT))
    return b"".join(_HEADER.pack(_VERSION, phase, len(body)) + body for body in bodies)


class FrameDecoder:
    """Strips the headers. Frame edges mean nothing to TLS, so data is passed on as it comes."""

    def __init__(self) -> None:
        self.closed = False
        """An empty closing frame has arrived. One with data holds an alert, which TLS reports."""
        self._header = b""
        self._body_left = 0
        self._may_turn_bare = False
        self._bare = False

    @property
    def inside_frame(self) -> bool:
        return bool(self._header or self._body_left)

    def expect_bare_tls(self) -> None:
        """Frames end at the first TLS record that stands where a header would."""
        self._may_turn_bare = True

    def feed(self, data: bytes) -> bytes:
        bodies = []
        position = 0
        while position < len(data) and not self.closed:
            if self._may_turn_bare and not self.inside_frame and data[position] in _TLS_RECORD_TYPES:
                self._bare = True
            if self._bare:
                bodies.append(data[position:])
                break
            if self._body_left:
                piece = data[position : position + self._body_left]
                self._body_left -= len(piece)
                bodies.append(piece)
            else:
                piece = data[position : position + _HEADER.size - len(self._header)]
                self._take_header(piece)
            position += len(piece)
        return b"".join(bodies)

    def _take_header(self, piece: bytes) -> None:
        self._header = header = self._header + piece
        if header[0] in _TLS_RECORD_TYPES:
            raise ChannelError("the gateway sent TLS without a frame; check the setting framing")
        if header[0] != _VERSION:
            raise ChannelError(f"the gateway sent a frame of version {header[0]:#04x} instead of 0x01")
        if len(header) == _HEADER.size:
            _, phase, self._body_left = _HEADER.unpack(header)
            if not Phase.HANDSHAKE <= phase <= Phase.CLOSING:
                raise ChannelError(f"the gateway sent a frame with the unknown state {phase:#04x}")
            self._header = b""
            self.closed = phase == Phase.CLOSING and not self._body_left
