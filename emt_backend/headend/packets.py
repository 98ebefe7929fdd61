"""The little MQTT 3.1.1 that the head end needs, without I/O: CONNECT, CONNACK, and where packets end."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum

MAX_CONNECT_BYTES = 4096
CONNACK_BYTES = 4
MAX_SUBSCRIBE_BYTES = 2**14
"""Of all SUBSCRIBE packets on one channel: each filter costs memory in every node of a cluster."""

_CONNECT, _CONNACK, _PUBLISH, _SUBSCRIBE = 0x10, 0x20, 0x30, 0x80
_BRIDGE = 0x80
"""Mosquitto's `try_private` sets this bit in the protocol level."""
_PROTOCOL = b"\x00\x04MQTT\x04"
_RESERVED, _CLEAN, _WILL, _WILL_QOS, _WILL_RETAIN, _PASSWORD, _USERNAME = (
    0x01,
    0x02,
    0x04,
    0x18,
    0x20,
    0x40,
    0x80,
)
_WILL_QOS_SHIFT = 3
_LONGEST_HEADER = 5


class ReturnCode(IntEnum):
    ACCEPTED = 0
    WRONG_PROTOCOL = 1
    UNAVAILABLE = 3
    NOT_AUTHORISED = 5


class Rejected(Exception):
    """The channel must end; with a code, after a CONNACK that carries it."""

    def __init__(self, cause: str, code: ReturnCode | None = None) -> None:
        super().__init__(cause)
        self.code = code


@dataclass(frozen=True)
class Will:
    topic: str
    payload: bytes
    qos: int = 0
    retain: bool = False


@dataclass(frozen=True)
class Connect:
    client_id: str
    username: str | None = None
    password: bytes | None = field(default=None, repr=False)
    will: Will | None = None
    keepalive_s: int = 60
    clean_session: bool = True
    is_bridge: bool = False
    """Never passed on: NATS refuses it, and topics that go one way only cannot loop."""

    def encode(self) -> bytes:
        flags = _CLEAN if self.clean_session else 0
        fields = [self.client_id.encode()]
        if will := self.will:
            flags |= _WILL | will.qos << _WILL_QOS_SHIFT | (_WILL_RETAIN if will.retain else 0)
            fields += [will.topic.encode(), will.payload]
        if self.username is not None:
            flags |= _USERNAME
            fields.append(self.username.encode())
        if self.password is not None:
            flags |= _PASSWORD
            fields.append(self.password)
        body = _PROTOCOL + bytes([flags]) + self.keepalive_s.to_bytes(2)
        body += b"".join(len(each).to_bytes(2) + each for each in fields)
        return bytes([_CONNECT]) + _encode_length(len(body)) + body


def encode_connack(code: ReturnCode) -> bytes:
    return bytes([_CONNACK, 2, 0, code])


def encode_publish(topic: str, payload: bytes) -> bytes:
    body = len(topic.encode()).to_bytes(2) + topic.encode() + payload
    return bytes([_PUBLISH]) + _encode_length(len(body)) + body


def is_acceptance(connack: bytes) -> bool:
    return connack[0] == _CONNACK and connack[3] == ReturnCode.ACCEPTED


def split_connect(stream: bytes) -> tuple[Connect, bytes] | None:
    """The CONNECT at the start of a stream and the bytes after it; None while it is incomplete."""
    if stream and stream[0] != _CONNECT:
        raise Rejected(f"the stream starts with {stream[:4].hex(' ')}, not with an MQTT CONNECT")
    sizes = _packet_sizes(stream, 0)
    if sizes is None:
        return None
    header, total = sizes
    if total > MAX_CONNECT_BYTES:
        raise Rejected(f"a CONNECT of {total} bytes is over the limit of {MAX_CONNECT_BYTES}")
    return (_decode_connect(_Fields(stream[header:total])), stream[total:]) if len(stream) >= total else None


class PacketGuard:
    """Follows a box's stream after CONNECT. It holds back half a header, and packets that must wait."""

    __slots__ = ("_held", "_max_bytes", "_subscribe_bytes", "_to_skip", "subscriptions")

    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = max_bytes
        self._held = b""
        self._to_skip = self._subscribe_bytes = 0
        self.subscriptions = 0
        """How many SUBSCRIBE packets have begun."""

    @property
    def between_packets(self) -> bool:
        """What has gone on to the broker ends with a whole packet."""
        return self._to_skip == 0

    def check(self, data: bytes, may_pass: Callable[[], bool] = lambda: True) -> bytes:
        """Returns what may go on to the broker. `may_pass` is asked before each packet."""
        data = self._held + data
        position = self._to_skip
        while position < len(data):
            if data[position] & 0xF0 == _CONNECT:
                raise Rejected("a second CONNECT on one channel")
            sizes = _packet_sizes(data, position)
            if sizes is None:
                break
            if sizes[1] > self._max_bytes:
                raise Rejected(f"a packet of {sizes[1]} bytes is over the limit of {self._max_bytes}")
            if not may_pass():
                break
            if data[position] & 0xF0 == _SUBSCRIBE:
                self.subscriptions += 1
                self._subscribe_bytes += sizes[1]
                if self._subscribe_bytes > MAX_SUBSCRIBE_BYTES:
                    raise Rejected(f"its subscriptions are over the limit of {MAX_SUBSCRIBE_BYTES} bytes")
            position += sizes[1]
        self._held, self._to_skip = data[position:], max(0, position - len(data))
        return data[:position]


def _packet_sizes(data: bytes, start: int) -> tuple[int, int] | None:
    """The size of the header and of the whole packet; None while the header is incomplete."""
    length = 0
    for index, byte in enumerate(data[start + 1 : start + _LONGEST_HEADER]):
        length |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            return index + 2, index + 2 + length
    if len(data) - start >= _LONGEST_HEADER:
        raise Rejected("a packet's length field is longer than four bytes")
    return None


def _encode_length(length: int) -> bytes:
    rest, low = divmod(length, 0x80)
    return bytes([low | 0x80]) + _encode_length(rest) if rest else bytes([low])


class _Fields:
    def __init__(self, body: bytes) -> None:
        self.rest = body

    def take(self, count: int) -> bytes:
        if count > len(self.rest):
            raise Rejected("the CONNECT ends in the middle of a field")
        taken, self.rest = self.rest[:count], self.rest[count:]
        return taken

    def number(self) -> int:
        return int.from_bytes(self.take(2))

    def binary(self) -> bytes:
        return self.take(self.number())

    def text(self) -> str:
        try:
            text = self.binary().decode()
        except UnicodeDecodeError:
            raise Rejected("the CONNECT holds text that is not UTF-8") from None
        if "\0" in text:
            raise Rejected("the CONNECT holds text with a NUL character")
        return text


def _decode_connect(fields: _Fields) -> Connect:
    name, level = fields.text(), fields.take(1)[0]
    if (name, level & ~_BRIDGE) != ("MQTT", 4):
        raise Rejected(f"protocol {name[:16]!r} level {level} is not MQTT 3.1.1", ReturnCode.WRONG_PROTOCOL)
    flags, keepalive_s = fields.take(1)[0], fields.number()
    if (
        flags & _RESERVED
        or flags & _WILL_QOS == _WILL_QOS
        or (flags & (_WILL_QOS | _WILL_RETAIN) and not flags & _WILL)
        or (flags & _PASSWORD and not flags & _USERNAME)
    ):
        raise Rejected(f"the CONNECT's flags {flags:#04x} are not allowed")
    client_id, will = fields.text(), None
    if flags & _WILL:
        qos = (flags & _WILL_QOS) >> _WILL_QOS_SHIFT
        will = Will(fields.text(), fields.binary(), qos, bool(flags & _WILL_RETAIN))
    username = fields.text() if flags & _USERNAME else None
    password = fields.binary() if flags & _PASSWORD else None
    if fields.rest:
        raise Rejected("the CONNECT has bytes after its last field")
    return Connect(
        client_id, username, password, will, keepalive_s, bool(flags & _CLEAN), bool(level & _BRIDGE)
    )
