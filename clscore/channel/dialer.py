"""Opens channels from the box's side. HKS3: TCP, SOCKS method, TLS, options, CONNECT. SNI: TCP, TLS."""

import asyncio
import contextlib

from clscore.channel import socks
from clscore.channel.channel import Channel
from clscore.channel.errors import (
    ChannelError,
    ConnectError,
    NoProfileError,
    OptionsError,
    SocksMethodError,
    TcpError,
    TlsError,
    UntrustedPeerError,
    step,
)
from clscore.channel.frames import Phase
from clscore.channel.home import Attempt, Presented, home_side
from clscore.channel.settings import ChannelSettings
from clscore.channel.streams import hang_up, tune
from clscore.channel.tls import Identity, Pinned, TlsContext


def han_context(settings: ChannelSettings) -> TlsContext:
    """The box's TLS towards its gateway. Raises InputError if a certificate or the key is unusable."""
    return home_side(settings).presented().context


async def shown_certificate(settings: ChannelSettings) -> bytes:
    """For a person to confirm. The handshake ends at it, so no profile is needed. Raises ChannelError."""
    shown: list[bytes] = []
    identity = Identity.load(settings.cert, settings.key)
    context = TlsContext(identity, Pinned((), shown.append), tls13=settings.tls13)
    # No gateway is pinned yet, and a dialer needs some file in that place.
    dialer = Dialer(settings.model_copy(update={"gateway_cert": settings.cert}))
    with contextlib.suppress(UntrustedPeerError):
        await dialer._dial(context, Attempt())
    return shown[0]


class Dialer:
    def __init__(self, settings: ChannelSettings) -> None:
        assert settings.gateway is not None and settings.target is not None
        self._settings = settings
        self._gateway, self._target = settings.gateway, settings.target
        self._side = home_side(settings)
        self._last: tuple[Channel, Presented] | None = None

    async def open(self) -> Channel:
        """Raises the ChannelError of the step that failed. In a rollover it tries both certificates."""
        side = self._side
        if self._last is not None and self._was_unanswered(self._last[0]):
            side.note_refusal(self._last[1])
        self._last = None
        is_first_try = True
        while True:
            presented = side.presented()
            attempt = Attempt(is_with_next=presented.is_next)
            try:
                channel = await self._dial(presented.context, attempt)
            except ChannelError as error:
                if isinstance(error, TlsError | NoProfileError) and not isinstance(error, UntrustedPeerError):
                    side.note_refusal(presented)
                    if is_first_try and len(side.choices) > 1:
                        is_first_try = False
                        continue
                attempt.fail(error)
                side.attempt = attempt
                raise
            side.attempt, self._last = attempt, (channel, presented)
            return channel

    def _was_unanswered(self, channel: Channel) -> bool:
        return self._settings.mode == "sni" and channel.ending is not None and not channel.received_bytes

    async def _dial(self, context: TlsContext, attempt: Attempt) -> Channel:
        settings = self._settings
        uses_socks = settings.mode == "hks3"
        async with self._step(TcpError, "TCP connection"):
            reader, writer = await asyncio.open_connection(self._gateway.host, self._gateway.port)
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(hang_up, writer)
            tune(writer)
            attempt.note(f"connected to {self._gateway}")
            if uses_socks:
                await self._select_method(reader, writer, attempt)
            channel = Channel(
                reader,
                writer,
                context.client(None if uses_socks else self._target.host),
                framed=uses_socks and settings.framing != "never",
                lifetime_s=settings.lifetime_s,
                attempt=attempt,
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
                    await self._exchange_options(channel, attempt)
                async with self._step(ConnectError, "SOCKS CONNECT", settings.target_timeout_s):
                    await self._connect(channel, attempt)
            on_failure.pop_all()
        channel.received_bytes = 0
        return channel

    async def pause(self, seconds: float) -> None:
        hurried = asyncio.Event()
        self._side.hurry = hurried.set
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await hurried.wait()

    async def aclose(self) -> None:
        """A dialer holds nothing between its channels."""

    async def _select_method(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, attempt: Attempt
    ) -> None:
        method = self._settings.method
        async with self._step(SocksMethodError, "SOCKS method selection"):
            writer.write(socks.greeting(method))
            attempt.sent(socks.greeting(method))
            reply = await reader.readexactly(socks.METHOD_REPLY_BYTES)
            attempt.received(reply)
            socks.check_method_reply(reply, method)

    async def _exchange_options(self, channel: Channel, attempt: Attempt) -> None:
        if request := bytes.fromhex(self._settings.option_request):
            channel.phase = Phase.OPTIONS
            await channel.write(request)
            reply_bytes = self._settings.option_reply_bytes
            reply = await channel.read_exactly(len(request) if reply_bytes is None else reply_bytes)
            # Options may hold a login, so their bytes stay out of the trace.
            attempt.note(f"options: {len(request)} bytes, {'echoed' if reply == request else 'answered'}")

    async def _connect(self, channel: Channel, attempt: Attempt) -> None:
        channel.phase = Phase.DATA
        if self._settings.framing == "handshake":
            channel.leave_frames()
        request, reply = socks.connect_request(self._target), b""
        attempt.sent(request, "SOCKS")
        await channel.write(request)
        try:
            while missing := socks.reply_bytes_missing(reply, self._target):
                reply += await channel.read_exactly(missing)
        finally:
            attempt.received(reply, "SOCKS")

    def _step(
        self, kind: type[ChannelError], name: str, timeout_s: float | None = None
    ) -> contextlib.AbstractAsyncContextManager[None]:
        return step(kind, f"gateway {self._gateway}: {name}", timeout_s or self._settings.handshake_timeout_s)
