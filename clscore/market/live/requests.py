"""One request to a price source. No message from here holds an address or a token."""

import asyncio
import logging
import re
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from urllib.parse import urlsplit

import httpx

from clscore import __version__
from clscore.causes import Cause, joined
from clscore.errors import Failure
from clscore.market.live.settings import LOOPBACK_NAMES

MAX_REPLY_BYTES = 16 * 2**20
REFUSED_PAUSE = timedelta(hours=1)
# ENTSO-E bans for ten minutes.
_THROTTLED_PAUSE = timedelta(minutes=11)
_LONGEST_RETRY_AFTER = timedelta(days=7)
_TIMEOUT_S = 30
CHECK_TOKEN = Cause("prices.check-token", "check the token")


def answers(status: str) -> Cause:
    return Cause("prices.answers", "answers {status}", status=status)


class SourceError(Failure):
    def __init__(self, cause: str, pause: timedelta = timedelta()) -> None:
        super().__init__(cause)
        self.pause = pause
        """The least time before this source is asked again."""


@dataclass(frozen=True)
class Reply:
    status: int
    body: bytes


class Line:
    """The connection to one source."""

    def __init__(self, client: httpx.AsyncClient, url: str, now: datetime) -> None:
        self._client, self._url, self._now = client, url.rstrip("/"), now

    async def ask(
        self,
        path: str = "",
        query: Mapping[str, str | int] | None = None,
        *,
        post: object = None,
        headers: Mapping[str, str] | None = None,
        also: tuple[int, ...] = (),
    ) -> Reply:
        """Raises SourceError for any status but 200 and those in `also`."""
        method = "GET" if post is None else "POST"
        try:
            async with self._client.stream(
                method, self._url + path, params=query, json=post, headers=headers
            ) as response:
                if response.status_code not in (200, *also):
                    raise self._refusal(response)
                body = bytearray()
                async for chunk in response.aiter_bytes():
                    body += chunk
                    if len(body) > MAX_REPLY_BYTES:
                        raise SourceError(
                            Cause(
                                "prices.too-large",
                                "its reply is larger than {mebibytes} MiB",
                                mebibytes=MAX_REPLY_BYTES >> 20,
                            )
                        )
                return Reply(response.status_code, bytes(body))
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            detail = f": {error}" if isinstance(error, httpx.ConnectError) else ""
            cause = Cause(
                "prices.unreachable", "cannot be reached ({cause})", cause=type(error).__name__ + detail
            )
            raise SourceError(cause) from None

    def _refusal(self, response: httpx.Response) -> SourceError:
        status = response.status_code
        phrase = next((known.phrase for known in HTTPStatus if known == status), "")
        cause = answers(f"{status} {phrase}".strip())
        asked = self._retry_after(response.headers.get("retry-after", "").strip())
        if status == 429:
            return SourceError(cause, _THROTTLED_PAUSE if asked is None else asked)
        if status in (400, 401, 403):
            advice = Cause("prices.check-zone", "check the zone") if status == 400 else CHECK_TOKEN
            return SourceError(joined([cause, advice]), max(REFUSED_PAUSE, asked or REFUSED_PAUSE))
        return SourceError(cause, asked or timedelta())

    def _retry_after(self, header: str) -> timedelta | None:
        try:
            if re.fullmatch(r"[0-9]{1,12}(\.[0-9]+)?", header):
                return min(timedelta(seconds=float(header)), _LONGEST_RETRY_AFTER)
            until = parsedate_to_datetime(header)
            return min(until.replace(tzinfo=until.tzinfo or UTC) - self._now, _LONGEST_RETRY_AFTER)
        except (ValueError, OverflowError):
            return None


@asynccontextmanager
async def open_line(url: str, now: datetime) -> AsyncIterator[Line]:
    logging.getLogger("httpx").addFilter(_hide_token)
    async with httpx.AsyncClient(
        timeout=_TIMEOUT_S,
        headers={"User-Agent": f"steuerbox/{__version__}"},
        # A proxy from the environment must not see what is meant for this machine, unencrypted.
        trust_env=urlsplit(url).hostname not in LOOPBACK_NAMES,
        # Loading the roots of trust takes long enough to stall the event loop.
        verify=url.lower().startswith("https") and await asyncio.to_thread(httpx.create_ssl_context),
    ) as client:
        yield Line(client, url, now)


def _hide_token(record: logging.LogRecord) -> bool:
    """ENTSO-E takes its token in the address, and httpx logs addresses."""
    record.msg, record.args = re.sub(r"(securityToken=)[^&\s]+", r"\1…", record.getMessage()), ()
    return True
