"""HTTPS with Digest. The path decides which make answers."""

import asyncio
import contextlib
import hashlib
import hmac
import secrets
from collections.abc import Callable
from datetime import datetime
from urllib.request import parse_http_list, parse_keqv_list

import h11

from clscore.channel.errors import ChannelError
from clscore.channel.tls import TlsContext
from clscore.times import utc_now
from clslab.gateway.config import ConsumerSettings
from clslab.gateway.consumer.emh import answer_as_emh
from clslab.gateway.consumer.http import Answer, Request
from clslab.gateway.consumer.ppc import Ppc
from clslab.gateway.consumer.register import Entry, register, simulated_telegrams
from clslab.gateway.consumer.theben import answer_as_theben
from clslab.gateway.leg import Leg

_REALM = "consumer"
_IDLE_S = 600.0
_MOST_BODY_BYTES = 2**16


class ConsumerInterface:
    def __init__(self, settings: ConsumerSettings, context: TlsContext) -> None:
        self._settings = settings
        self._context = context
        self._nonce = secrets.token_hex(16)
        self.ppc = Ppc(settings.ppc_interval_s)
        self.now: Callable[[], datetime] = utc_now

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        http = h11.Connection(h11.SERVER)
        with (
            contextlib.closing(Leg(reader, writer, self._context.server())) as client,
            contextlib.suppress(ChannelError, OSError, h11.ProtocolError),
        ):
            while request := await asyncio.wait_for(_next_request(http, client), _IDLE_S):
                answer = self._answer(request)
                body = answer.body.encode()
                headers = [*answer.headers.items(), ("Content-Length", str(len(body)))]
                events = (
                    h11.Response(status_code=answer.status, headers=headers),
                    h11.Data(body),
                    h11.EndOfMessage(),
                )
                await client.write(b"".join(http.send(event) or b"" for event in events))
                http.start_next_cycle()

    def _answer(self, request: Request) -> Answer:
        if not self._is_authorised(request):
            challenge = f'realm="{_REALM}", qop="auth", nonce="{self._nonce}"'
            announced = "MD5" if self._settings.digest == "MD5" else "SHA-256"
            return Answer(401, headers={"WWW-Authenticate": f"Digest {challenge}, algorithm={announced}"})
        if request.path == "/cgi-bin/hanservice.cgi":
            return self.ppc.answer(request, self._entries)
        if request.path.startswith("/smgw/"):
            return answer_as_theben(request, self._entries)
        return answer_as_emh(request, self._entries) if request.path.startswith("/json/") else Answer(404)

    def _entries(self) -> list[Entry]:
        settings = self._settings
        return register(
            simulated_telegrams(self.now(), settings.import_w, settings.export_w, settings.late_every)
        )

    def _is_authorised(self, request: Request) -> bool:
        settings = self._settings

        def digest(*parts: str) -> str:
            algorithm = "sha256" if settings.digest == "SHA-256" else "md5"
            return hashlib.new(algorithm, ":".join(parts).encode()).hexdigest()

        try:
            given = parse_keqv_list(parse_http_list(request.headers["authorization"].removeprefix("Digest ")))
            secret, what = (
                digest(settings.user, _REALM, settings.password),
                digest(request.method, request.path),
            )
            due = digest(secret, self._nonce, given["nc"], given["cnonce"], "auth", what)
            return hmac.compare_digest(due.encode(), given["response"].encode())
        except (LookupError, ValueError):
            return False


async def _next_request(http: h11.Connection, client: Leg) -> Request | None:
    head, body = None, b""
    while len(body) <= _MOST_BODY_BYTES:
        event = http.next_event()
        if event is h11.NEED_DATA:
            http.receive_data(await client.read())
        elif isinstance(event, h11.Request):
            head = event
        elif isinstance(event, h11.Data):
            body += event.data
        elif isinstance(event, h11.EndOfMessage) and head is not None:
            headers = {name.decode(): value.decode("latin-1") for name, value in head.headers}
            return Request(head.method.decode(), head.target.decode("latin-1"), headers, body)
        else:
            break
    return None
