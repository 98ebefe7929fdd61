"""Opens channels from the box's side. HKS3: TCP, SOCKS method, TLS, options, CONNECT. SNI: TCP, TLS."""

import asyncio
import contextlib

from clscore.channel import socks
from clscore.channel.channel import Channel
from clscore.channel.errors import (
    ChannelError,
    ConnectError,
    OptionsError,
    SocksMethodError,
    TcpError,
    TlsError,
    step,
)
from clscore.channel.frames import Phase
from clscore.channel.settings import ChannelSettings
from clscore.channel.streams import hang_up, tune
from clscore.channel.tls import Identity, Pinned, TlsContext, read_certificates


def han_context(settings: ChannelSettings) -> TlsContext:
    """The box's TLS towards its gateway. Raises InputError if a certificate or the key is unusable."""
    identity = Identity.load(settings.cert, settings.key)
    return TlsContext(identity, Pinned(read_certificates(settings.gateway_cert)), tls13=settings.tls13)


class Dialer:
    def __init__(self, settings: ChannelSettings) -> None:
        assert settings.gateway is not None and settings.target is not None
        self._settings = settings
        self._gateway, self._target = settings.gateway, settings.target
        self._context = han_context(settings)

    async def open(self) -> Channel:
        """One attempt. Raises the ChannelError of the step that failed."""
        settings = self._settings
        uses_socks = settings.mode == "hks3"
        async with self._step(TcpError, "TCP connection"):
            reader, writer = await asyncio.open_connection(self._gateway.host, self._gateway.port)
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(hang_up, writer)
            tune(writer)
            if uses_socks:
                await self._select_method(reader, writer)
            channel = Channel(
                reader,
                writer,
                self._context.client(None if uses_socks else self._target.host),
                framed=uses_socks and settings.framing != "never",
                lifetime_s=settings.lifetime_s,
            )
            on_failure.callback(channel.close)
            if not uses_socks:
                # SNI has no reply in which the gateway could give its reason.
                channel.if_unanswered = (
                    f" unanswered; it has no profile for {self._target.host}, or cannot reach it"
                )
            async with self._step(TlsError, "TLS handshake"):
                await channel.handshake()
            if uses_socks:
                async with self._step(OptionsError, "option phase"):
                    await self._exchange_options(channel)
                async with self._step(ConnectError, "SOCKS CONNECT", settings.target_timeout_s):
                    await self._connect(channel)
            on_failure.pop_all()
        channel.received_bytes = 0
        return channel

    async def pause(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def aclose(self) -> None:
        """A dialer holds nothing between its channels."""

    async def _select_method(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        method = self._settings.method
        async with self._step(SocksMethodError, "SOCKS method selection"):
            writer.write(socks.greeting(method))
            socks.check_method_reply(await reader.readexactly(socks.METHOD_REPLY_BYTES), method)

    async def _exchange_options(self, channel: Channel) -> None:
        if request := bytes.fromhex(self._settings.option_request):
            channel.phase = Phase.OPTIONS
            await channel.write(request)
            reply_bytes = self._settings.option_reply_bytes
            await channel.read_exactly(len(request) if reply_bytes is None else reply_bytes)

    async def _connect(self, channel: Channel) -> None:
        channel.phase = Phase.DATA
        if self._settings.framing == "handshake":
            channel.leave_frames()
        await channel.write(socks.connect_request(self._target))
        reply = b""
        while missing := socks.reply_bytes_missing(reply, self._target):
            reply += await channel.read_exactly(missing)

    def _step(
        self, kind: type[ChannelError], name: str, timeout_s: float | None = None
    ) -> contextlib.AbstractAsyncContextManager[None]:
        return step(kind, f"gateway {self._gateway}: {name}", timeout_s or self._settings.handshake_timeout_s)
