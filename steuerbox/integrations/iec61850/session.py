"""One MMS association without I/O: bytes in, bytes out.

open61850 reads from a socket in a thread, without limits of size. So the framing is done here, and only whole
requests are handed to it. That needs one private method, which is why its version is pinned.
"""

import socket
from collections.abc import Callable
from typing import cast

from open61850.mms import pdu
from open61850.mms.transport import IsoConnection
from open61850.server import protocol
from open61850.server.server import MmsServer, ServerConnection

from clscore.errors import Failure

MOST_PDU_BYTES = 16 * 1024

_MOST_BYTES = MOST_PDU_BYTES + 256
_TPKT_HEADER = 4
_DATA, _DISCONNECT, _LAST = 0xF0, 0x80, 0x80
_SESSION_ENDS = (b"\x09", b"\x19")
_REJECT = b"\xa4"


class MmsError(Failure):
    """The connection cannot go on."""


class _Wire:
    """Stands in for the socket that open61850 expects."""

    def __init__(self) -> None:
        self.incoming = bytearray()
        self.outgoing = bytearray()

    def recv(self, size: int) -> bytes:
        data = bytes(self.incoming[:size])
        del self.incoming[:size]
        return data

    def sendall(self, data: bytes) -> None:
        self.outgoing += data


class Association(ServerConnection):
    def __init__(self, server: MmsServer, iso: IsoConnection, on_refusal: Callable[[str], None]) -> None:
        super().__init__(server, iso, ())
        self.values_read = 0
        """In the present request."""
        self._on_refusal = on_refusal

    def answer(self, request: bytes) -> bool:
        """False when the client has concluded."""
        self.values_read = 0
        return self._handle(request)

    def send(self, mms_pdu: bytes) -> None:
        if mms_pdu.startswith(_REJECT):
            self._on_refusal("a request that is malformed, or for a service that the box does not offer")
        super().send(mms_pdu)


class Session:
    def __init__(self, server: MmsServer, on_refusal: Callable[[str], None]) -> None:
        self.has_ended = False
        self._server = server
        self._on_refusal = on_refusal
        self._wire = _Wire()
        self._message = bytearray()
        self._iso: IsoConnection | None = None
        self._association: Association | None = None

    @property
    def is_midway(self) -> bool:
        """A message has begun and not ended."""
        return bool(self._wire.incoming or self._message)

    def receive(self, data: bytes) -> bytes:
        """Returns what is to be sent. Raises MmsError and nothing else."""
        self._wire.incoming += data
        try:
            while not self.has_ended and (length := self._whole_packet()):
                if self._iso is None:
                    self._iso = protocol.accept_cotp(cast(socket.socket, self._wire))
                else:
                    self._take_packet(self._iso, self._wire.recv(length)[_TPKT_HEADER:])
        except MmsError:
            raise
        except Exception as error:  # the library raises all sorts on malformed input
            raise MmsError(f"a malformed message ({type(error).__name__}: {error})") from None
        answer, self._wire.outgoing = bytes(self._wire.outgoing), bytearray()
        return answer

    def _whole_packet(self) -> int | None:
        incoming = self._wire.incoming
        if len(incoming) < _TPKT_HEADER:
            return None
        length = int.from_bytes(incoming[2:_TPKT_HEADER])
        if incoming[0] != 3 or length < _TPKT_HEADER + 3:
            raise MmsError(f"traffic that is not ISO on TCP (it begins with {incoming[:4].hex()})")
        if len(self._message) + length > _MOST_BYTES:
            raise MmsError(f"a message of more than {MOST_PDU_BYTES} bytes")
        return length if len(incoming) >= length else None

    def _take_packet(self, iso: IsoConnection, packet: bytes) -> None:
        if packet[1] == _DISCONNECT:
            self.has_ended = True
            return
        if packet[1] != _DATA:
            raise MmsError(f"a transport packet of the unexpected kind {packet[1]:#x}")
        self._message += packet[3:]
        if packet[2] & _LAST:
            message, self._message = bytes(self._message), bytearray()
            if self._association is None:
                self._association = self._associate(iso, message)
            else:
                is_end = message.startswith(_SESSION_ENDS)
                self.has_ended = is_end or not self._association.answer(pdu.unwrap(message))

    def _associate(self, iso: IsoConnection, message: bytes) -> Association:
        server, request = self._server, protocol.decode_association_request(message)
        association = Association(server, iso, self._on_refusal)
        association.mms_context = request.mms_context
        accept, association.pdu_size = protocol.association_accept(
            request,
            max_pdu_size=MOST_PDU_BYTES,
            max_outstanding=server.max_outstanding,
            nesting_level=server.nesting_level,
        )
        iso.send(accept)
        return association
