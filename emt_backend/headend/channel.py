"""One gateway connection: TLS handshake, login, then a relay to the broker.

The rule: no byte reaches the broker before both the gateway and the box are known, and then only under a
login that is confined to that box's topics. The gateway ends TLS, so its certificate proves the gateway and
not the box, and several boxes may share one gateway. The head end therefore reads the box's secret from its
CONNECT, and gives the broker a CONNECT of its own. After that it only watches the size and rate of packets.

A relaying channel has no task and one timer, so that a process can hold many thousands. When one side
cannot take more, reading from the other pauses; so it does when the box has used up its allowance.
"""

import asyncio
import logging
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, cast

from clscore.address import Address
from clscore.channel.errors import TlsError, describe_os_error
from clscore.channel.tls import TlsSession, common_name
from emt_backend.broker.base import Broker
from emt_backend.headend.bridge import BridgeVoice
from emt_backend.headend.fairness import Allowance, Waiting
from emt_backend.headend.login import Authenticate, gateway_id_in, identify, rewrite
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
STALL_TIMEOUT_S = 60.0
_MOST_UNSENT_BYTES = 2**20
_THROTTLE_STEP_S = 0.25
_READ_BYTES = 2**15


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
    pending: Waiting["Channel"] = field(default_factory=Waiting)
    """Those among the channels that have not logged in."""
    sightings: dict[str, Sighting] = field(default_factory=dict)
    allowances: dict[str, Allowance] = field(default_factory=dict)
    """By box, so that a new channel brings no new allowance."""
    buffer: memoryview = field(default_factory=lambda: memoryview(bytearray(_READ_BYTES)))
    """Every read is copied out at once. asyncio's own would allocate 256 KiB each time."""

    def allowance_of(self, box_id: str) -> Allowance:
        fresh = Allowance(self.settings.max_packets_per_s, self.settings.max_bytes_per_s)
        return self.allowances.setdefault(box_id, fresh)


class Channel(asyncio.BufferedProtocol):
    _gateway: asyncio.Transport
    _tls: TlsSession
    _offer: Offer
    _allowance: Allowance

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
        self._throttle: asyncio.TimerHandle | None = None
        self._closed = self._was_throttled = self._broker_is_full = False
        self._opened_at = time.monotonic()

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
        if len(shared.pending) >= settings.max_pending and (other := shared.pending.gives_way_to(self._host)):
            other.close(f"headend.max_pending ({settings.max_pending}) is reached, mostly from this address")
        if len(shared.channels) >= settings.max_channels:
            self.close(f"headend.max_channels ({settings.max_channels}) is reached")
        elif len(shared.pending) >= settings.max_pending:
            self.close(f"headend.max_pending ({settings.max_pending}) is reached")
        else:
            shared.channels.add(self)
            shared.pending.add(self._host, self)
            self._close_after(settings.handshake_timeout_s, "the TLS handshake did not finish within")

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._shared.buffer

    def buffer_updated(self, nbytes: int) -> None:
        self._has_called = True
        try:
            plaintext = self._tls.receive(bytes(self._shared.buffer[:nbytes]))
            self._flush()
            if self._guard is not None:
                self._allowance.note_read(time.monotonic(), nbytes)
                self._to_broker(plaintext)
            elif self._tls.established:
                self._before_login(plaintext)
        except (TlsError, Rejected) as error:
            self._reject(error)

    def connection_lost(self, exc: Exception | None) -> None:
        when = "" if self._tls.established else " before the end of the TLS handshake"
        self.close(f"the gateway's connection ended{when}" + (f": {exc}" if exc else ""), logging.INFO)
        self._shared.channels.discard(self)
        if self._timer and not (self._broker and self._broker.get_write_buffer_size()):
            self._timer.cancel()

    def pause_writing(self) -> None:
        if self._broker is not None:
            self._broker.pause_reading()
        if self._guard is not None and not self._closed:
            self._close_after(STALL_TIMEOUT_S, "the gateway has not read what it was sent for")

    def resume_writing(self) -> None:
        if self._broker is not None:
            self._broker.resume_reading()
        if self._guard is not None and not self._closed:
            self._close_at_end_of_life()

    def close(self, cause: str, level: int = logging.WARNING) -> None:
        """The broker gets no DISCONNECT from us, so it publishes the box's will."""
        if self._closed:
            return
        self._closed = True
        self._shared.pending.discard(self._host, self)
        if self._has_called and not self._has_spoken:
            self._shared.trust.note_refusal(self._host, self._offer)
        log.log(level, "channel closed (%s): %s", self, _printable(cause))
        for waiting in self._login, self._throttle:
            if waiting is not None:
                waiting.cancel()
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
            self._allowance = shared.allowance_of(self.box_id)
            self._allowance.note_login(time.monotonic())
            if wait_s := self._allowance.wait_s(time.monotonic()):
                await asyncio.sleep(wait_s)
            link = await self._ask_broker(rewrite(connect, shared.broker.box_login(self.box_id)))
            self._login = None
            shared.pending.discard(self._host, self)
            shared.sightings[self.box_id] = Sighting(self._tls.peer_certificate, self._offer.certificate)
            self._guard = PacketGuard(shared.settings.max_packet_bytes)
            if connect.is_bridge or connect.username is None:
                self._bridge = BridgeVoice(self.box_id)
            self._close_at_end_of_life()
            log.info("channel open (%s)", self)
            self._adjust_reading()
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
            now_s = time.monotonic()
            packets = self._guard.check(plaintext, lambda: self._allowance.take_packet(now_s))
            if self._bridge is not None and packets:
                packets += self._bridge.words_after(self._guard, now_s)
            self._broker.write(packets)
            if wait_s := self._allowance.wait_s(now_s):
                self._hold_back(wait_s)
        if self._tls.peer_closed:
            self.close("the gateway closed it", logging.INFO)

    def _hold_back(self, wait_s: float) -> None:
        if not self._was_throttled:
            self._was_throttled = True
            log.warning("channel throttled (%s): over headend.max_packets_per_s or max_bytes_per_s", self)
        self._throttle = asyncio.get_running_loop().call_later(wait_s + _THROTTLE_STEP_S, self._go_on)
        self._adjust_reading()

    def _go_on(self) -> None:
        self._throttle = None
        try:
            self._to_broker(b"")
        except Rejected as error:
            self._reject(error)
        self._adjust_reading()

    def _adjust_reading(self) -> None:
        if self._throttle is not None or self._broker_is_full:
            self._gateway.pause_reading()
        else:
            self._gateway.resume_reading()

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
        left_s = self._opened_at + lifetime_s - time.monotonic()
        self._set_timer(left_s, self.close, f"it reached its lifetime of {lifetime_s:g} s", logging.INFO)

    def _set_timer(self, seconds: float, action: Callable[..., None], *arguments: object) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._timer = asyncio.get_running_loop().call_later(seconds, action, *arguments)


class _BrokerLink(asyncio.BufferedProtocol):
    """The channel's other half. It collects the broker's answer to CONNECT, and later relays."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self.received = b""
        self.answered = asyncio.Event()
        self.relaying = False
        self.lost = False

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._channel._shared.buffer

    def buffer_updated(self, nbytes: int) -> None:
        data = bytes(self._channel._shared.buffer[:nbytes])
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
        self._channel._broker_is_full = True
        self._channel._adjust_reading()

    def resume_writing(self) -> None:
        self._channel._broker_is_full = False
        self._channel._adjust_reading()


def _without_delay(transport: asyncio.BaseTransport) -> asyncio.Transport:
    """Small packets go out at once: a limit must not wait for the last one's acknowledgement."""
    transport.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return cast(asyncio.Transport, transport)


def _printable(text: str) -> str:
    """A cause may quote the peer, who must not be able to forge a log line."""
    return text[:500] if text.isprintable() else repr(text[:500])
