"""HTTPS for httpx over the channel's TLS, which has the brainpool curves and pins any certificate."""

import asyncio
import re

import h11
import httpx

from clscore.address import Address
from clscore.channel.channel import Channel
from clscore.channel.errors import ChannelError
from clscore.channel.tls import TlsContext

MAX_ANSWER_BYTES = 2**21
_LIFETIME_S = 300.0


class GatewayTransport(httpx.AsyncBaseTransport):
    """Connects to its one address, whatever a request or a redirect names."""

    def __init__(self, address: Address, context: TlsContext) -> None:
        self._address = address
        self._context = context
        self._channel: Channel | None = None
        self.answers_in_md5 = False
        """Has Digest answered with MD5, whichever algorithm the gateway announces."""

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        if self._channel is not None:
            try:
                return await self._exchange(self._channel, request)
            except (ChannelError, h11.RemoteProtocolError):
                await self.aclose()  # the gateway had closed it meanwhile
        reader, writer = await asyncio.open_connection(self._address.host, self._address.port)
        self._channel = Channel(reader, writer, self._context.client(), framed=False, lifetime_s=_LIFETIME_S)
        await self._channel.handshake()
        return await self._exchange(self._channel, request)

    async def aclose(self) -> None:
        if self._channel is not None:
            self._channel.close()
            self._channel = None

    async def _exchange(self, channel: Channel, request: httpx.Request) -> httpx.Response:
        http = h11.Connection(h11.CLIENT)
        head = h11.Request(method=request.method, target=request.url.raw_path, headers=request.headers.raw)
        await channel.write(http.send(head) + await request.aread())
        status, headers, body = 0, httpx.Headers(), bytearray()
        while not isinstance(event := http.next_event(), h11.EndOfMessage):
            if event is h11.NEED_DATA:
                http.receive_data(await channel.read())
            elif isinstance(event, h11.Response):
                status, headers = event.status_code, httpx.Headers(list(event.headers))
            elif isinstance(event, h11.Data):
                body += event.data
                if len(body) > MAX_ANSWER_BYTES:
                    raise ChannelError(f"the answer is larger than {MAX_ANSWER_BYTES // 2**20} MiB")
        if http.their_state is not h11.DONE:
            await self.aclose()
        headers.pop("content-encoding", None)  # none was asked for, and it would get round the size limit
        if self.answers_in_md5 and (challenge := headers.get("www-authenticate")):
            headers["www-authenticate"] = re.sub(r'(?i)algorithm="?SHA-256"?', "algorithm=MD5", challenge)
        return httpx.Response(status, headers=headers, content=bytes(body))
