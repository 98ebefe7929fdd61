"""Cuts a byte stream into SML's transport frames, and checks them. No I/O."""

import binascii

MAX_FRAME_BYTES = 8192
_ESCAPE = b"\x1b" * 4
_BEGIN = b"\x01" * 4
_END = 0x1A
_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class FrameReader:
    """A stream may begin, end or lose bytes anywhere; reading goes on at the next start mark."""

    def __init__(self) -> None:
        self.damaged = 0
        """How many frames began, and then broke off or failed their checksum."""
        self._buffer = bytearray()

    def feed(self, data: bytes) -> list[bytes]:
        """The contents of the frames that are now complete."""
        buffer = self._buffer
        contents: list[bytes] = []
        buffer += data
        while (start := buffer.find(_ESCAPE + _BEGIN)) >= 0:
            del buffer[:start]
            if (end := _end_of_frame(buffer)) is None:
                return contents
            frame = bytes(buffer[:end])
            del buffer[:end]
            if frame[-8:-3] == _ESCAPE + bytes([_END]) and _has_good_checksum(frame):
                contents.append(_unescaped(frame[8:-8]))
            else:
                self.damaged += 1
        del buffer[:-7]
        return contents


def _end_of_frame(buffer: bytearray) -> int | None:
    """None while more bytes are needed."""
    at = 8
    while 0 <= (at := buffer.find(_ESCAPE, at, MAX_FRAME_BYTES)) <= len(buffer) - 8:
        following, is_aligned = buffer[at + 4 : at + 8], at % 4 == 0
        if following == _BEGIN:
            return at
        if is_aligned and following[0] == _END:
            return at + 8
        at += 8 if is_aligned and following == _ESCAPE else 1
    return MAX_FRAME_BYTES - 8 if len(buffer) >= MAX_FRAME_BYTES + 8 else None


def _has_good_checksum(frame: bytes) -> bool:
    """CRC-16/X-25 as specified, or CRC-16/KERMIT as some Holley meters send it."""
    body, given = frame[:-2].translate(_REVERSED), frame[-2:].translate(_REVERSED)
    # Both are the bit-reversed form of the standard library's CRC.
    x25, kermit = binascii.crc_hqx(body, 0xFFFF) ^ 0xFFFF, binascii.crc_hqx(body, 0)
    return given in (x25.to_bytes(2, "big"), kermit.to_bytes(2, "little"))


def _unescaped(body: bytes) -> bytes:
    content, at = bytearray(), 0
    while at < len(body):
        content += (word := body[at : at + 4])
        at += 8 if word == _ESCAPE else 4
    return bytes(content)
