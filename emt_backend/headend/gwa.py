"""The adapter to one gateway administrator. `clscore.gwa` describes the interface."""

import asyncio
import functools
import ssl
from urllib.parse import quote

import httpx

from clscore.channel.tls import read_certificates
from clscore.errors import Failure
from clscore.gwa import GwaAnswer
from clscore.messages.base import MessageError
from emt_backend.headend.settings import AdministratorSettings

_MAX_ANSWER_BYTES = 2**16


class GwaError(Failure):
    """The administrator gave no verdict."""


class GwaAdapter:
    def __init__(self, name: str, settings: AdministratorSettings) -> None:
        """Raises InputError if `ca` is unusable."""
        self.name = name
        self.settings = settings
        self._authorities = b"".join(read_certificates(settings.ca)) if settings.ca else None

    async def look_up(self, gateway_id: str, profile: str) -> GwaAnswer:
        return await self._ask("GET", gateway_id, profile, "")

    async def open_channel(self, gateway_id: str, profile: str) -> GwaAnswer:
        return await self._ask("POST", gateway_id, profile, "/open")

    @functools.cached_property
    def _trust(self) -> ssl.SSLContext:
        return ssl.create_default_context(cadata=self._authorities)

    async def _ask(self, method: str, gateway_id: str, profile: str, action: str) -> GwaAnswer:
        settings = self.settings
        url = f"{settings.url.rstrip('/')}/gateways/{gateway_id}/profiles/{quote(profile, safe='')}{action}"
        headers = {"Authorization": f"Bearer {settings.token}", "Accept-Encoding": "identity"}
        try:
            async with (
                asyncio.timeout(settings.timeout_s),
                httpx.AsyncClient(verify=self._trust, trust_env=False, timeout=None) as http,
                http.stream(method, url, headers=headers) as response,
            ):
                return GwaAnswer.decode(await _body(response))
        except TimeoutError:
            cause = f"no answer within {settings.timeout_s:g} s"
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            cause = f"cannot be reached: {error or type(error).__name__}"
        except MessageError as error:
            cause = f"its answer is not understood: {error}"
        raise GwaError(f"administrator {self.name}: {cause}")


async def _body(response: httpx.Response) -> bytes:
    if response.status_code != httpx.codes.OK:
        key = "token" if response.status_code in (401, 403) else "url"
        raise MessageError(f"HTTP status {response.status_code}; check the setting {key}")
    body = b""
    async for piece in response.aiter_raw():
        if len(body := body + piece) > _MAX_ANSWER_BYTES:
            raise MessageError("it is longer than 64 KiB")
    return body
