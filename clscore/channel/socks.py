"""The client's side of SOCKSv5 (RFC 1928). No I/O."""

import ipaddress

from clscore.address import Address
from clscore.channel.errors import ChannelError, NoProfileError, WideAreaError

METHOD_REPLY_BYTES = 2
_REPLY_HEAD_BYTES = 4

_VERSION = 5
_CONNECT = 1
_IPV4, _NAME, _IPV6 = 1, 3, 4
_NO_METHOD = 0xFF
_REFUSALS = {
    1: "general failure",
    2: "not allowed by its rules; ask the gateway administrator for a proxy profile with this target",
    3: "network unreachable; its wide-area link may be down",
    4: "host unreachable",
    5: "connection refused; the backend may be down",
    6: "TTL expired",
    7: "command not supported",
    8: "address type not supported",
}
_ERRORS = {2: NoProfileError, 3: WideAreaError, 4: WideAreaError, 5: WideAreaError, 6: WideAreaError}


def greeting(method: int) -> bytes:
    return bytes([_VERSION, 1, method])


def check_method_reply(reply: bytes, method: int) -> None:
    if reply[0] != _VERSION:
        raise ChannelError(f"the answer {reply.hex(' ')} is not SOCKS version 5; check the gateway's port")
    if reply[1] != method:
        deed = "refused" if reply[1] == _NO_METHOD else f"chose {reply[1]:#04x} instead of"
        other = 0x06 if method == 0x86 else 0x86
        raise ChannelError(
            f"the gateway {deed} the SOCKS method {method:#04x}; try {other:#04x} in the setting method"
        )


def connect_request(target: Address) -> bytes:
    try:
        address = ipaddress.ip_address(target.host)
        host = bytes([_IPV4 if address.version == 4 else _IPV6]) + address.packed
    except ValueError:
        host = bytes([_NAME, len(target.host)]) + target.host.encode("ascii")
    return bytes([_VERSION, _CONNECT, 0]) + host + target.port.to_bytes(2)


def reply_bytes_missing(reply: bytes, target: Address) -> int:
    """How much more of the CONNECT reply to read; payload may follow it. A refusal raises at once."""
    if len(reply) >= 1 and reply[0] != _VERSION:
        raise ChannelError(f"the reply to CONNECT is not SOCKS version 5 (it starts with {reply.hex(' ')})")
    if len(reply) >= 2 and reply[1] != 0:
        meaning = _REFUSALS.get(reply[1], "an unknown code")
        kind = _ERRORS.get(reply[1], ChannelError)
        raise kind(f"CONNECT to {target} was refused with SOCKS reply {reply[1]:#04x}: {meaning}")
    if len(reply) <= _REPLY_HEAD_BYTES:
        return 1
    host_bytes = {_IPV4: 4, _NAME: 1 + reply[4], _IPV6: 16}.get(reply[3])
    if host_bytes is None:
        raise ChannelError(f"the SOCKS reply to CONNECT has the unknown address type {reply[3]:#04x}")
    return _REPLY_HEAD_BYTES + host_bytes + 2 - len(reply)
