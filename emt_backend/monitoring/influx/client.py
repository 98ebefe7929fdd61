"""Writes lines to InfluxDB, or to a server that speaks its protocol."""

import contextlib
import gzip
import re
import ssl
from typing import cast

import httpx
import urllib3
from influxdb_client.client.influxdb_client import InfluxDBClient
from influxdb_client.client.write_api import SYNCHRONOUS
from influxdb_client.domain.write_precision import WritePrecision
from influxdb_client.rest import ApiException

from clscore.errors import Failure
from emt_backend.core.config import InfluxSettings

SECONDS = cast(WritePrecision, WritePrecision.S)

TIMEOUT_S = 10
# A wrong address answers 400 too, and must not cost the samples.
_ABOUT_THE_POINTS = re.compile("partial write|field type conflict|unable to parse|retention policy violation")


class PointsRefused(Failure):
    """The server has taken what it can, and sending the rest again would not help."""


def write_lines(settings: InfluxSettings, lines: bytes) -> None:
    """Blocks. Times are in seconds. Raises PointsRefused, or another Failure if it is worth a new try."""
    try:
        status, text = (_post_v2 if settings.api == "v2" else _post_v1)(settings, lines)
    except (httpx.HTTPError, urllib3.exceptions.HTTPError, OSError) as error:
        # Without the address of the connection object, so that a lasting cause is logged once.
        cause = re.sub(r"<[^>]* at 0x\w+>[:,] ", "", str(error)) or type(error).__name__
        raise Failure(f"influxdb.url: {cause}") from None
    if status == httpx.codes.NO_CONTENT:
        return
    problem = f"influxdb.url: it answers {status} {text.strip()!r:.200}"
    if status == httpx.codes.UNPROCESSABLE_ENTITY or (
        status == httpx.codes.BAD_REQUEST and _ABOUT_THE_POINTS.search(text)
    ):
        raise PointsRefused(problem)
    if status == httpx.codes.NOT_FOUND and settings.api == "v2":
        problem += '; make the bucket, or set api = "v1" for a server before 1.8'
    raise Failure(problem)


def _post_v2(settings: InfluxSettings, lines: bytes) -> tuple[int, str]:
    client = InfluxDBClient(
        str(settings.url).rstrip("/"),
        token=settings.token or "",
        org=settings.org,
        timeout=TIMEOUT_S * 1000,
        enable_gzip=True,
        ssl_ca_cert=str(settings.ca) if settings.ca else None,
    )
    with contextlib.closing(client):
        try:
            client.write_api(SYNCHRONOUS).write(settings.bucket, record=lines, write_precision=SECONDS)
        except ApiException as error:
            if not error.status:  # how the library reports a TLS failure
                raise OSError(" ".join(str(error.reason).split())) from None
            body = error.body or ""
            return error.status, body.decode(errors="replace") if isinstance(body, bytes) else body
        # The library takes any 2xx for success, even a login page in front of the server.
        answer = client.api_client.last_response
        return answer.status, ""


def _post_v1(settings: InfluxSettings, lines: bytes) -> tuple[int, str]:
    database, _, policy = settings.bucket.partition("/")
    user, _, password = (settings.token or "").partition(":")
    answer = httpx.post(
        f"{str(settings.url).rstrip('/')}/write",
        params={"db": database, "rp": policy, "precision": "s"},
        content=gzip.compress(lines, 1),
        headers={"Content-Encoding": "gzip"},
        auth=(user, password) if user else None,
        verify=ssl.create_default_context(cafile=settings.ca) if settings.url.scheme == "https" else False,
        timeout=TIMEOUT_S,
        trust_env=False,
    )
    return answer.status_code, answer.text
