"""The simulated device's side of the SHIP handshake."""

from websockets.asyncio.connection import Connection

from clslab.devices.eebus import codec
from clslab.devices.eebus.codec import RuleBroken, Tree
from clslab.devices.eebus.quirks import Quirks

_PROTOCOL = "messageProtocolHandshake"
_CHOICE = {"version": {"major": 1, "minor": 0}, "formats": {"format": ["JSON-UTF8"]}}


class Rejected(Exception):
    """One side does not trust the other."""


async def shake_hands(socket: Connection, quirks: Quirks, *, is_client: bool, trusts: bool) -> None:
    """Up to the PIN state. The access methods are exchanged while data may already flow."""
    if not trusts and quirks.drops_strangers:
        raise Rejected
    if is_client:
        await socket.send(b"\0\0")
    if await socket.recv() != b"\0\0":
        raise RuleBroken("SHIP began with something other than two zero bytes")
    if not is_client:
        await socket.send(b"\0\0")
    if not trusts:
        await socket.send(codec.control("connectionHello", {"phase": "pending", "waiting": 60_000}))
        await socket.send(codec.control("connectionHello", {"phase": "aborted"}))
        await socket.close(4452)
        raise Rejected
    await socket.send(codec.control("connectionHello", {"phase": "ready", "waiting": 60_000}))
    if (await _expect(socket, "connectionHello"))["phase"] != "ready":
        raise Rejected
    await (_offer(socket) if is_client else _choose(socket, quirks))
    await socket.send(codec.control("connectionPinState", {"pinState": "none"}))
    await _expect(socket, "connectionPinState")
    await socket.send(codec.control("accessMethodsRequest", {}))


async def _offer(socket: Connection) -> None:
    await socket.send(codec.control(_PROTOCOL, {"handshakeType": "announceMax", **_CHOICE}))
    await _expect_choice(socket)
    await socket.send(codec.control(_PROTOCOL, {"handshakeType": "select", **_CHOICE}))


async def _choose(socket: Connection, quirks: Quirks) -> None:
    offer = await _expect(socket, _PROTOCOL)
    if quirks.only_ship_1_0 and offer["version"] != _CHOICE["version"]:
        await socket.send(codec.control("messageProtocolHandshakeError", {"error": 3}))
        raise RuleBroken("a SHIP version other than 1.0 was announced")
    await socket.send(codec.control(_PROTOCOL, {"handshakeType": "select", **_CHOICE}))
    await _expect_choice(socket)


async def _expect_choice(socket: Connection) -> None:
    if await _expect(socket, _PROTOCOL) != {"handshakeType": "select", **_CHOICE}:
        raise RuleBroken("SHIP 1.0 with JSON was not selected")


async def _expect(socket: Connection, expected: str) -> Tree:
    name, content = codec.read(await socket.recv(decode=False))
    if name != expected:
        raise RuleBroken(f"{name} came instead of {expected}")
    return dict(content)
