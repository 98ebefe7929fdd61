"""One gateway connection: TLS handshake, login, then a relay to the broker.

A relaying channel has no task and one timer, so that a process can hold many thousands. When one side
cannot take more, reading from the other pauses.
"""

import asyncio
import logging
import socket
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, cast

from clscore.address import Address
from clscore.channel.errors import TlsError, describe_os_error
from clscore.channel.tls import TlsSession, common_name
from emt_backend.broker.base import Broker
from emt_backend.headend.bridge import BridgeVoice
from emt_backend.headend.identity import Authenticate, gateway_id_in
from emt_backend.headend.login import identify, rewrite
from emt_backend.headend.packets import (
    CONNACK_BYTES,
    Connect,
    PacketGuard,
    Rejected,
    ReturnCode,
    encode_connack,
    is_acceptance,
    split_connect,
)
from emt_backend.headend.settings import HeadEndSettings
from emt_backend.headend.trust import Offer, Trust

log = logging.getLogger(__name__)

FLUSH_TIMEOUT_S = 5.0
_MOST_UNSENT_BYTES = 2**20


class Sighting(NamedTuple):
    """The two certificates of a channel."""

    gateway: bytes
    emt: bytes


@dataclass
class Shared:
    """What all channels of one head end have in common."""

    settings: HeadEndSettings
    trust: Trust
    broker: Broker
    authenticate: Authenticate
    channels: set["Channel"] = field(default_factory=set)
    pending: set["Channel"] = field(default_factory=set)
    """Those among the channels that have not logged in."""
    sightings: dict[str, Sighting] = field(default_factory=dict)


class Channel(asyncio.Protocol):
    _gateway: asyncio.Transport
    _tls: TlsSession
    _offer: Offer

    def __init__(self, shared: Shared) -> None:
        self.gateway_id: str | None = None
        self.box_id: str | None = None
        self._shared = shared
        self._host = ""
        self._has_called = self._has_spoken = False
        """Whether the gateway has sent anything at all, and anything inside TLS."""
        self._peer = "an unknown address"
        self._unread = b""
        self._login: asyncio.Task[None] | None = None
        self._broker: asyncio.Transport | None = None
        self._guard: PacketGuard | None = None
        """Set once the broker has accepted the login."""
        self._bridge: BridgeVoice | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._closed = False
        self._opened_at = asyncio.get_running_loop().time()

    def __str__(self) -> str:
        names = [f"box {self.box_id}"] if self.box_id else []
        names += [f"gateway {self.gateway_id}"] if self.gateway_id else []
        return ", ".join([*names, self._peer])

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._gateway = _without_delay(transport)
        if peer := transport.get_extra_info("peername"):
            self._host, self._peer = peer[0], str(Address(*peer[:2]))
        shared, settings = self._shared, self._shared.settings
        self._offer = shared.trust.offer_for(self._host)
        self._tls = self._offer.context.server()
        if len(shared.channels) >= settings.max_channels:
            self.close(f"headend.max_channels ({settings.max_channels}) is reached")
        elif len(shared.pending) >= settings.max_pending:
            self.close(f"headend.max_pending ({settings.max_pending}) is reached")
        else:
            shared.channels.add(self)
            shared.pending.add(self)
            self._close_after(settings.handshake_timeout_s, "the TLS handshake did not finish within")

    def data_received(self, data: bytes) -> None:
        self._has_called = True
        try:
            plaintext = self._tls.receive(data)
            self._flush()
            if self._guard is not None:
                self._to_broker(plaintext)
            elif self._tls.established:
                self._before_login(plaintext)
        except (TlsError, Rejected) as error:
            self._reject(error)

    def connection_lost(self, exc: Exception | None) -> None:
        when = "" if self._tls.established else " before the end of the TLS handshake"
        self.close(f"the gateway's connection ended{when}" + (f": {exc}" if exc else ""), logging.INFO)
        self._shared.channels.discard(self)
        self._shared.pending.discard(self)
        if self._timer and not (self._broker and self._broker.get_write_buffer_size()):
            self._timer.cancel()

    def pause_writing(self) -> None:
        if self._broker is not None:
            self._broker.pause_reading()

    def resume_writing(self) -> None:
        if self._broker is not None:
            self._broker.resume_reading()

    def close(self, cause: str, level: int = logging.WARNING) -> None:
        """The broker gets no DISCONNECT from us, so it publishes the box's will."""
        if self._closed:
            return
        self._closed = True
        if self._has_called and not self._has_spoken:
            self._shared.trust.note_refusal(self._host, self._offer)
        log.log(level, "channel closed (%s): %s", self, _printable(cause))
        if self._login is not None:
            self._login.cancel()
        if not self._gateway.is_closing():
            self._tls.close()
            self._gateway.write(self._tls.outgoing())
            self._gateway.close()
        if self._broker is not None:
            self._broker.close()
        self._set_timer(FLUSH_TIMEOUT_S, self.abort)

    def close_if_revoked(self) -> None:
        if self._tls.established and self._shared.trust.is_revoked(self._tls):
            self.close("the gateway's certificate is revoked")

    def abort(self) -> None:
        """After `close`: gives up on what the peers have not taken."""
        for transport in self._gateway, self._broker:
            if transport is not None and transport.get_write_buffer_size():
                transport.abort()

    def _before_login(self, plaintext: bytes) -> None:
        self._has_spoken |= bool(plaintext)
        if self.gateway_id is None:
            # The lists may have changed during the handshake.
            if self._shared.trust.is_revoked(self._tls):
                raise Rejected("the gateway's certificate is revoked")
            name = common_name(self._tls.peer_certificate)
            self.gateway_id = gateway_id_in(name)
            if self.gateway_id is None:
                raise Rejected(f"the certificate {name[:64]!r} is not a gateway's, which is named <id>.SMGW")
            self._close_after(self._shared.settings.login_timeout_s, "the MQTT login did not finish within")
        self._unread += plaintext
        if found := split_connect(self._unread):
            connect, self._unread = found
            self._gateway.pause_reading()
            self._login = asyncio.create_task(self._log_in(self.gateway_id, connect))
        elif self._tls.peer_closed:
            self.close("the gateway closed it before the MQTT login", logging.INFO)

    async def _log_in(self, gateway_id: str, connect: Connect) -> None:
        shared = self._shared
        try:
            self.box_id = await identify(gateway_id, connect, shared.authenticate)
            link = await self._ask_broker(rewrite(connect, shared.broker.box_login(self.box_id)))
            self._login = None
            shared.pending.discard(self)
            shared.sightings[self.box_id] = Sighting(self._tls.peer_certificate, self._offer.certificate)
            self._guard = PacketGuard(shared.settings.max_packet_bytes)
            if connect.is_bridge or connect.username is None:
                self._bridge = BridgeVoice(self.box_id)
            self._close_at_end_of_life()
            log.info("channel open (%s)", self)
            self._gateway.resume_reading()
            self._to_gateway(link.received)
            link.received, link.relaying = b"", True
            unread, self._unread = self._unread, b""
            self._to_broker(unread)
            if link.lost:
                self.close("the broker closed it", logging.INFO)
        except Rejected as error:
            self._reject(error)

    async def _ask_broker(self, connect: Connect) -> "_BrokerLink":
        address, loop = self._shared.broker.address, asyncio.get_running_loop()
        try:
            transport, link = await loop.create_connection(
                lambda: _BrokerLink(self), address.host, address.port
            )
        except OSError as error:
            cause = f"cannot reach the broker at {address}: {describe_os_error(error)}"
            raise Rejected(cause, ReturnCode.UNAVAILABLE) from None
        self._broker = _without_delay(transport)
        self._broker.write(connect.encode())
        await link.answered.wait()
        # The box's own login was good, so whatever the broker says, the fault is on this side.
        if len(link.received) < CONNACK_BYTES or not is_acceptance(link.received):
            said = link.received[:CONNACK_BYTES].hex(" ") or "nothing"
            raise Rejected(f"the broker did not accept the box; it answered {said}", ReturnCode.UNAVAILABLE)
        return link

    def _to_broker(self, plaintext: bytes) -> None:
        assert self._guard is not None and self._broker is not None
        if not self._closed:
            packets = self._guard.check(plaintext)
            if self._bridge is not None and packets:
                packets += self._bridge.words_after(self._guard, asyncio.get_running_loop().time())
            self._broker.write(packets)
        if self._tls.peer_closed:
            self.close("the gateway closed it", logging.INFO)

    def _to_gateway(self, plaintext: bytes) -> None:
        if not self._gateway.is_closing():
            try:
                self._tls.send(plaintext)
            except TlsError as error:
                self.close(str(error))
            self._flush()

    def _flush(self) -> None:
        if wire := self._tls.outgoing():
            self._gateway.write(wire)
            # Pausing the broker does not stop what TLS itself sends in answer to the peer.
            if self._gateway.get_write_buffer_size() > _MOST_UNSENT_BYTES:
                self.close("the gateway does not read what it is sent")

    def _reject(self, error: TlsError | Rejected) -> None:
        if isinstance(error, Rejected) and error.code is not None:
            self._to_gateway(encode_connack(error.code))
        self.close(str(error))

    def _close_after(self, seconds: float, cause: str) -> None:
        self._set_timer(seconds, self.close, f"{cause} {seconds:g} s")

    def _close_at_end_of_life(self) -> None:
        lifetime_s = self._shared.settings.lifetime_s
        left_s = self._opened_at + lifetime_s - asyncio.get_running_loop().time()
        self._set_timer(left_s, self.close, f"it reached its lifetime of {lifetime_s:g} s", logging.INFO)

    def _set_timer(self, seconds: float, action: Callable[..., None], *arguments: object) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(seconds, action, *arguments)


class _BrokerLink(asyncio.Protocol):
    """The channel's other half. It collects the broker's answer to CONNECT, and later relays."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self.received = b""
        self.answered = asyncio.Event()
        self.relaying = False
        self.lost = False

    def data_received(self, data: bytes) -> None:
        if self.relaying:
            self._channel._to_gateway(data)
        else:
            self.received += data
            if len(self.received) >= CONNACK_BYTES:
                self.answered.set()

    def connection_lost(self, exc: Exception | None) -> None:
        self.lost = True
        self.answered.set()
        if self.relaying:
            self._channel.close("the broker closed it", logging.INFO)

    def pause_writing(self) -> None:
        self._channel._gateway.pause_reading()

    def resume_writing(self) -> None:
        self._channel._gateway.resume_reading()


def _without_delay(transport: asyncio.BaseTransport) -> asyncio.Transport:
    """Small packets go out at once: a limit must not wait for the last one's acknowledgement."""
    transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return cast(asyncio.Transport, transport)


def _printable(text: str) -> str:
    """A cause may quote the peer, who must not be able to forge a log line."""
    return text[:500] if text.isprintable() else repr(text[:500])
