"""One visit to the gateway's consumer interface. The caller keeps the pause between two."""

import asyncio
from pathlib import Path
from typing import Any

import h11
import httpx

from clscore.causes import Cause
from clscore.channel.errors import describe_os_error
from clscore.channel.tls import Pinned, TlsContext, read_certificates
from clscore.errors import Failure
from clscore.messages.gateway_meter import MeterValue
from steuerbox.config.sections import GatewayMeterSettings
from steuerbox.devices.smgw.emh import read_emh
from steuerbox.devices.smgw.ppc import read_ppc
from steuerbox.devices.smgw.theben import read_theben
from steuerbox.devices.smgw.transport import GatewayTransport

_READERS = {"ppc": read_ppc, "theben": read_theben, "emh": read_emh}
_TIMEOUT_S = 55.0
_MALFORMED = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)
_HTTP_FAULTS = (httpx.HTTPError, httpx.InvalidURL, httpx.CookieConflict, httpx.StreamError, h11.ProtocolError)


class _LoginRefused(Failure):
    pass


async def read_meter(settings: GatewayMeterSettings, pinned: Path) -> MeterValue:
    """Raises Failure."""
    context = TlsContext(None, Pinned(read_certificates(pinned)))
    return await read_through(settings, GatewayTransport(settings.address, context))


async def read_through(settings: GatewayMeterSettings, transport: GatewayTransport) -> MeterValue:
    """Raises Failure."""
    try:
        async with asyncio.timeout(_TIMEOUT_S):
            value = await _visit(settings, transport)
        if value.import_wh is not None or value.export_wh is not None:
            return value
        cause = "the meter reports neither 1.8.0 nor 2.8.0"
    except TimeoutError:
        cause = Cause("no-answer-within", "no answer within {seconds} s", seconds=f"{_TIMEOUT_S:g}")
    except OSError as error:
        cause = describe_os_error(error)
    except Failure as failure:
        cause = str(failure)
    except (*_MALFORMED, *_HTTP_FAULTS) as error:
        cause = f"the answer is not as {settings.make} gives it ({error!r:.120}); check gateway_meter.make"
    raise Failure(
        Cause(
            "gateway-meter.failed",
            "consumer interface {address}: {cause}",
            address=settings.address,
            cause=cause,
        )
    )


async def _visit(settings: GatewayMeterSettings, transport: GatewayTransport) -> MeterValue:
    # Some firmware of Theben's announces SHA-256 and checks MD5.
    if settings.make == "theben":
        transport.answers_in_md5 = True
        try:
            return await _read(settings, transport)
        except _LoginRefused:
            transport.answers_in_md5 = False
    return await _read(settings, transport)


async def _read(settings: GatewayMeterSettings, transport: GatewayTransport) -> MeterValue:
    async with _Client(
        base_url=f"https://{settings.address}",
        transport=transport,
        auth=httpx.DigestAuth(settings.user, settings.password),
        headers={"Accept-Encoding": "identity"},
        trust_env=False,
    ) as client:
        return await _READERS[settings.make](client, settings.meter)


class _Client(httpx.AsyncClient):
    async def send(self, request: httpx.Request, **options: Any) -> httpx.Response:
        response = await super().send(request, **options)
        if response.status_code == httpx.codes.UNAUTHORIZED:
            raise _LoginRefused(
                Cause(
                    "gateway-meter.login-refused",
                    "the login was refused; check gateway_meter.user and gateway_meter.password",
                )
            )
        if response.is_error:
            hint = "; check gateway_meter.make" if response.status_code == httpx.codes.NOT_FOUND else ""
            raise Failure(f"{request.url.path:.80} gave HTTP status {response.status_code}{hint}")
        return response
