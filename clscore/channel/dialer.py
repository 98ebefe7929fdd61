"""Opens HKS3 channels: TCP, SOCKS method, TLS, options, CONNECT."""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from clscore.channel import socks
from clscore.channel.channel import Channel
from clscore.channel.errors import ChannelError, describe_os_error
from clscore.channel.frames import Phase
from clscore.channel.settings import ChannelSettings
from clscore.channel.streams import hang_up, tune
from clscore.channel.tls import Identity, Pinned, TlsContext, read_certificates


class Dialer:
    def __init__(self, settings: ChannelSettings) -> None:
        """Raises InputError if a certificate or the key is unusable."""
        self._settings = settings
        self._context = TlsContext(
            Identity.load(settings.cert, settings.key), Pinned(read_certificates(settings.gateway_cert))
        )

    async def open(self) -> Channel:
        """One attempt. Raises ChannelError, naming the step and the cause."""
        settings = self._settings
        async with self._step("TCP connection"):
            reader, writer = await asyncio.open_connection(settings.gateway.host, settings.gateway.port)
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(hang_up, writer)
            tune(writer)
            async with self._step("SOCKS method selection"):
                writer.write(socks.greeting(settings.method))
                socks.check_method_reply(await reader.readexactly(socks.METHOD_REPLY_BYTES), settings.method)
            channel = Channel(
                reader,
                writer,
                self._context.client(),
                framed=settings.framing != "never",
                lifetime_s=settings.lifetime_s,
            )
            on_failure.callback(channel.close)
            async with self._step("TLS handshake"):
                await channel.handshake()
            async with self._step("option phase"):
                await self._exchange_options(channel)
            async with self._step("SOCKS CONNECT", settings.target_timeout_s):
                await self._connect(channel)
            on_failure.pop_all()
        return channel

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
        await channel.write(socks.connect_request(self._settings.target))
        reply = b""
        while missing := socks.reply_bytes_missing(reply, self._settings.target):
            reply += await channel.read_exactly(missing)

    @contextlib.asynccontextmanager
    async def _step(self, name: str, timeout_s: float | None = None) -> AsyncIterator[None]:
        timeout_s = timeout_s or self._settings.handshake_timeout_s
        place = f"gateway {self._settings.gateway}: {name}"
        try:
            async with asyncio.timeout(timeout_s):
                yield
        except TimeoutError:
            raise ChannelError(f"{place} timed out: no answer within {timeout_s:g} s") from None
        except asyncio.IncompleteReadError:
            raise ChannelError(f"{place} failed: the gateway closed the connection") from None
        except OSError as error:
            raise ChannelError(f"{place} failed: {describe_os_error(error)}") from None
        except ChannelError as error:
            raise type(error)(f"{place} failed: {error}") from None
