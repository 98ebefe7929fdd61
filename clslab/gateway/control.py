"""Cuts and restores a gateway's wide-area link from another process: one line of JSON each way."""

import asyncio
import contextlib
import hmac
from collections.abc import Mapping
from typing import Literal

from pydantic import BaseModel, ValidationError

from clscore.address import Address
from clscore.channel.errors import describe_os_error
from clscore.channel.streams import listening
from clscore.errors import Failure
from clscore.validation import explain
from clslab.gateway.config import ControlSettings, Link
from clslab.gateway.proxy import Gateway

_TIMEOUT_S = 10.0


class _Request(BaseModel):
    v: Literal[1] = 1
    token: str
    gateway: str
    link: Link


class _Answer(BaseModel):
    error: str | None


async def set_link(control: Address, token: str, gateway_id: str, link: Link) -> None:
    """Returns once the link is in that state. Raises Failure otherwise."""
    place = f"the gateway's control port {control}"
    request = _Request(token=token, gateway=gateway_id, link=link)
    try:
        async with asyncio.timeout(_TIMEOUT_S):
            reader, writer = await asyncio.open_connection(control.host, control.port)
            with contextlib.closing(writer):
                writer.write(request.model_dump_json().encode() + b"\n")
                answer = _Answer.model_validate_json(await reader.readline())
    except TimeoutError:
        raise Failure(f"{place}: no answer within {_TIMEOUT_S:g} s") from None
    except OSError as error:
        raise Failure(f"{place}: {describe_os_error(error)}") from None
    except ValueError:
        raise Failure(f"{place}: the answer is not a lab gateway's") from None
    if answer.error is not None:
        raise Failure(f"{place}: {answer.error}")


def serve_control(
    settings: ControlSettings, gateways: Mapping[str, Gateway]
) -> contextlib.AbstractAsyncContextManager[Address]:
    def obey(line: bytes) -> str | None:
        try:
            request = _Request.model_validate_json(line)
        except ValidationError as error:
            return "; ".join(explain(error))
        if not hmac.compare_digest(request.token.encode(), settings.token.encode()):
            return "the token is wrong"
        if request.gateway not in gateways:
            return f"there is no gateway {request.gateway!r}"
        gateways[request.gateway].set_link(request.link)
        return None

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.suppress(OSError):
            async with asyncio.timeout(_TIMEOUT_S):
                try:
                    error = obey(await reader.readline())
                except ValueError:
                    error = "the request is longer than 64 KiB"
                writer.write(_Answer(error=error).model_dump_json().encode() + b"\n")
                await writer.drain()

    return listening(settings.listen, serve)
