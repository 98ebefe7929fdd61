"""A WebSocket in TLS, as SHIP wants it, without I/O."""

import logging

from websockets.client import ClientProtocol
from websockets.frames import Frame, Opcode
from websockets.http11 import Request
from websockets.protocol import State
from websockets.server import ServerProtocol
from websockets.typing import Subprotocol
from websockets.uri import WebSocketURI

from clscore.address import Address
from clscore.channel.tls import AnyKey, Identity, TlsContext, key_identifier
from steuerbox.devices.eebus.ship import DISTRUSTED
from steuerbox.devices.eebus.wire import MAX_MESSAGE_BYTES, PeerError

PATH = "/ship/"
UNTRUSTED_CODE = 4452

_SUITES = ("ECDHE-ECDSA-AES128-GCM-SHA256", "ECDHE-ECDSA-AES128-SHA256")
_SUBPROTOCOLS = [Subprotocol("ship")]
_TOO_BIG_CODE = 1009
# The library logs a traceback for each mistake of a peer.
_SILENT = logging.Logger(__name__, logging.CRITICAL)


def tls_context(identity: Identity) -> TlsContext:
    return TlsContext(identity, AnyKey(), suites=_SUITES, groups=("prime256v1",))


class ShipSocket:
    """After each call, a failed one too, send `outgoing()`. Raises PeerError or TlsError."""

    def __init__(self, context: TlsContext, server: Address | None) -> None:
        self.ski: str | None = None
        """Computed from the key that the peer has proved to hold."""
        self._tls = context.client() if server else context.server()
        self._web: ClientProtocol | ServerProtocol
        if server:
            uri = WebSocketURI(True, server.host, server.port, PATH, "")
            self._web = ClientProtocol(
                uri, subprotocols=_SUBPROTOCOLS, max_size=MAX_MESSAGE_BYTES, logger=_SILENT
            )
        else:
            self._web = ServerProtocol(subprotocols=_SUBPROTOCOLS, max_size=MAX_MESSAGE_BYTES, logger=_SILENT)
        self._fragments = bytearray()

    @property
    def is_open(self) -> bool:
        return self._web.state is State.OPEN

    def receive(self, data: bytes) -> list[bytes]:
        """The messages that these bytes complete. Call `check` once they are dealt with."""
        plain = self._tls.receive(data)
        if self.ski is None and self._tls.established:
            self.ski = key_identifier(self._tls.peer_certificate)
            if isinstance(self._web, ClientProtocol):
                self._web.send_request(self._web.connect())
        if plain:
            self._web.receive_data(plain)
        messages = []
        for event in self._web.events_received():
            if isinstance(event, Request) and isinstance(self._web, ServerProtocol):
                self._web.send_response(self._web.accept(event))
            elif isinstance(event, Frame) and event.opcode is Opcode.TEXT:
                raise PeerError("the device sent text instead of a binary message")
            elif isinstance(event, Frame) and event.opcode in (Opcode.BINARY, Opcode.CONT):
                self._fragments += event.data
                if event.fin:
                    messages.append(bytes(self._fragments))
                    self._fragments.clear()
        return messages

    def check(self) -> None:
        web = self._web
        if web.handshake_exc is not None:
            raise PeerError("the device does not speak SHIP over its WebSocket")
        if web.close_rcvd is not None and web.close_rcvd.code == UNTRUSTED_CODE:
            raise PeerError(DISTRUSTED)
        if web.close_rcvd is not None or self._tls.peer_closed:
            raise PeerError("the device has closed the connection")
        if web.close_sent is not None and web.close_sent.code == _TOO_BIG_CODE:
            raise PeerError(f"the device sent a message of more than {MAX_MESSAGE_BYTES} bytes")
        if web.parser_exc is not None:
            raise PeerError("the device broke the rules of WebSockets")

    def send(self, message: bytes) -> None:
        if self.is_open:
            self._web.send_binary(message)

    def ping(self) -> None:
        if self.is_open:
            self._web.send_ping(b"")

    def close(self, code: int) -> None:
        if self.is_open:
            self._web.send_close(code)

    def outgoing(self) -> bytes:
        if plain := b"".join(self._web.data_to_send()):
            self._tls.send(plain)
        return self._tls.outgoing()
