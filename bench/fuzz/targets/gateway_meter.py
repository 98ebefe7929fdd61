"""The three makes of a gateway's consumer interface. An input holds the answers of one visit."""

from collections.abc import Iterator
from decimal import Decimal

import httpx

from bench.fuzz.target import BREAK, NOW, finish, joined, target
from clscore.address import Address
from clscore.errors import Failure
from clslab.gateway.consumer.emh import answer_as_emh
from clslab.gateway.consumer.http import Request
from clslab.gateway.consumer.ppc import Ppc
from clslab.gateway.consumer.register import EXPORT, IMPORT, Entry
from clslab.gateway.consumer.theben import answer_as_theben
from steuerbox.config.sections import GatewayMeterSettings
from steuerbox.devices.smgw.reader import read_through
from steuerbox.devices.smgw.transport import GatewayTransport

_ENTRIES = [Entry(NOW, NOW, {IMPORT: Decimal("1234.5"), EXPORT: Decimal(7)})]


class _Lab(GatewayTransport):
    """Answers without a socket, and notes what it said."""

    def __init__(self, make: str) -> None:
        self.answers: list[str] = [make]
        self._answer = {"emh": answer_as_emh, "theben": answer_as_theben, "ppc": Ppc(0).answer}[make]

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        asked = Request(request.method, request.url.path, dict(request.headers), await request.aread())
        answer = self._answer(asked, lambda: _ENTRIES)
        head = "".join(f"{name}: {value}\n" for name, value in answer.headers.items())
        self.answers.append(f"{head}\n{answer.body}")
        return httpx.Response(answer.status, headers=answer.headers, text=answer.body)

    async def aclose(self) -> None:
        pass


class _Recording(_Lab):
    def __init__(self, answers: list[bytes]) -> None:
        self._rest = iter(answers)

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        head, _, body = next(self._rest, b"").partition(b"\n\n")
        headers = [line.partition(b": ")[::2] for line in head.split(b"\n")]
        status = httpx.codes.UNAUTHORIZED if head.startswith(b"WWW-Authenticate") else httpx.codes.OK
        return httpx.Response(status, headers=headers, content=body)


def _visit(make: str, transport: GatewayTransport) -> None:
    login = {"address": Address("192.0.2.1", 443), "user": "consumer", "password": "secret"}
    finish(read_through(GatewayMeterSettings.model_validate({"make": make, **login}), transport))


def _visits() -> Iterator[bytes]:
    challenge = 'WWW-Authenticate: Digest realm="smgw", nonce="1", qop="auth", algorithm=SHA-256\n\n'
    for make in ("emh", "theben", "ppc"):
        _visit(make, lab := _Lab(make))
        yield joined(*lab.answers)
        yield joined(make, challenge, *lab.answers[1:])


@target(_visits, Failure)
def gateway_meter(data: bytes) -> None:
    make, *answers = data.split(BREAK)
    _visit(make.decode() if make in (b"emh", b"theben") else "ppc", _Recording(answers))
