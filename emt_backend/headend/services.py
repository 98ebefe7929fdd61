"""Ends the channels of a named TCP service: at a server on this side, or at clients of a box's server."""

import asyncio
import contextlib
import functools
import ipaddress
import logging
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable

from clscore.address import Address
from clscore.channel.channel import Channel
from clscore.channel.errors import ChannelError, NotDialledError, TlsError, step
from clscore.channel.lobby import Lobby
from clscore.channel.relay import relay
from clscore.channel.streams import accepting, cancel_all, listening
from clscore.channel.tls import common_name
from clscore.channel.tunnel import MAX_CLIENTS, hand_to_server
from clscore.errors import Failure
from emt_backend.headend.login import gateway_id_in
from emt_backend.headend.settings import HeadEndSettings
from emt_backend.headend.trust import Trust

log = logging.getLogger(__name__)

MOST_FOR_A_GATEWAY = 16
_REFUSED_WITHIN_S = 10.0
"""A channel that ends this soon and without a word may have been refused for our certificate."""


class Service:
    def __init__(
        self,
        name: str,
        head_end: HeadEndSettings,
        is_enrolled: Callable[[str], Awaitable[bool]],
        wake: Callable[[str], Awaitable[None]],
    ) -> None:
        """Both callbacks take a gateway's id. `wake` asks for a channel where that is possible (HKS4)."""
        self._name = name
        self._head_end = head_end
        self._settings = head_end.services[name]
        self._trust = Trust(head_end)
        self._channels: set[Channel] = set()
        self._is_enrolled = is_enrolled
        self._wake = wake
        self._lobbies = {gateway_id.upper(): Lobby(MOST_FOR_A_GATEWAY) for gateway_id in self._settings.offer}
        self._handshakes = asyncio.Semaphore(head_end.max_pending)
        self._clients = asyncio.Semaphore(MAX_CLIENTS)
        self._forwarded = Counter[str]()

    @contextlib.asynccontextmanager
    async def serving(self) -> AsyncIterator[Address]:
        async with contextlib.AsyncExitStack() as stack:
            stack.push_async_callback(cancel_all, asyncio.create_task(self._trust.watch(self._close_revoked)))
            for lobby in self._lobbies.values():
                stack.callback(lobby.close)
            try:
                address = await stack.enter_async_context(
                    accepting(self._settings.listen, self._serve_gateway)
                )
                for gateway_id, wanted in self._settings.offer.items():
                    serve = functools.partial(self._serve_client, gateway_id.upper())
                    port = await stack.enter_async_context(listening(wanted, serve))
                    if not ipaddress.ip_address(port.host).is_loopback:
                        log.warning("whoever reaches %s can use %s behind %s", port, self._name, gateway_id)
            except Failure as error:
                raise Failure(f"headend.services.{self._name}: {error}") from None
            log.info("gateways connect to %s for the service %s", address, self._name)
            yield address

    async def take(self, gateway_id: str) -> Channel:
        """A channel to the server behind one of the gateways in `offer`. Raises ChannelError."""
        lobby = self._lobbies[gateway_id]
        try:
            async with asyncio.timeout(self._settings.wait_s):
                if not lobby:
                    await self._wake(gateway_id)
                return await lobby.take()
        except TimeoutError:
            raise NotDialledError(f"no channel came within {self._settings.wait_s:g} s") from None

    async def _serve_client(
        self, gateway_id: str, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        place = f"service {self._name}, gateway {gateway_id}"
        if self._clients.locked():
            log.warning("%s: a client was refused, because %d are connected", place, MAX_CLIENTS)
            return
        try:
            async with self._clients:
                channel = await self.take(gateway_id)
                log.info(
                    "%s: %s", place, await relay(channel, reader, writer, linger_s=self._settings.linger_s)
                )
        except Failure as error:
            log.warning("%s: %s", place, error)

    async def _serve_gateway(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        host = (writer.get_extra_info("peername") or [""])[0]
        offer, clock = self._trust.offer_for(host), asyncio.get_running_loop().time
        channel = Channel(
            reader, writer, offer.context.server(), framed=False, lifetime_s=self._head_end.lifetime_s
        )
        opened_s = clock()
        self._channels.add(channel)
        try:
            await self._place(channel)
            with contextlib.suppress(OSError):
                await asyncio.shield(writer.wait_closed())
        finally:
            self._channels.discard(channel)
        if not channel.received_bytes and clock() - opened_s < _REFUSED_WITHIN_S:
            self._trust.note_refusal(host, offer)

    def _close_revoked(self) -> None:
        for channel in self._channels:
            if channel.tls.established and self._trust.is_revoked(channel.tls):
                log.warning("service %s: a channel is closed, as its certificate is revoked", self._name)
                channel.close("the gateway's certificate is revoked")

    async def _place(self, channel: Channel) -> None:
        with contextlib.ExitStack() as unless_kept:
            unless_kept.callback(channel.close)
            try:
                gateway_id = await self._admit(channel)
                if self._settings.connect is not None:
                    await self._forward(gateway_id, channel, self._settings.connect)
                elif gateway_id in self._lobbies:
                    self._lobbies[gateway_id].put(channel)
                    unless_kept.pop_all()
                else:
                    raise ChannelError(f"the gateway {gateway_id} is not listed in offer")
            except Failure as error:
                log.warning("service %s: %s", self._name, error)

    async def _admit(self, channel: Channel) -> str:
        if self._handshakes.locked():
            raise ChannelError(f"headend.max_pending ({self._head_end.max_pending}) is reached")
        async with self._handshakes, step(TlsError, "TLS handshake", self._head_end.handshake_timeout_s):
            await channel.handshake()
        name = common_name(channel.tls.peer_certificate)
        if self._trust.is_revoked(channel.tls):
            raise ChannelError(f"the certificate {name[:64]!r} is revoked")
        gateway_id = gateway_id_in(name)
        if gateway_id is None or not await self._is_enrolled(gateway_id):
            raise ChannelError(f"the certificate {name[:64]!r} is not that of a gateway with an enrolled box")
        return gateway_id

    async def _forward(self, gateway_id: str, channel: Channel, server: Address) -> None:
        if self._forwarded[gateway_id] >= MOST_FOR_A_GATEWAY:
            raise ChannelError(f"the gateway {gateway_id} has {MOST_FOR_A_GATEWAY} channels open already")
        self._forwarded[gateway_id] += 1
        try:
            ending = await hand_to_server(channel, server, self._settings.linger_s)
            log.info("service %s, gateway %s: %s", self._name, gateway_id, ending)
        finally:
            self._forwarded[gateway_id] -= 1
