"""The lab's administrators over HTTP: the EMT's interface below /<name>, and the lab's own levers."""

import asyncio
import contextlib
import hmac
from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import Depends, FastAPI, Header, HTTPException, Request
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field

from clscore.address import Address
from clscore.channel.streams import cancel_all
from clscore.errors import InputError
from clscore.gwa import GwaAnswer
from clscore.profiles.read import parse_profile
from clslab.gateway.config import GwaSettings
from clslab.gateway.gwa import Administrators
from steuerbox_web.server import serve


class _Files(BaseModel):
    files: dict[str, str] = Field(max_length=48)
    """XML, by file name."""


class _Switch(BaseModel):
    to: str
    reachable: bool = True


def _create_app(token: str, administrators: Administrators) -> FastAPI:
    async def require_token(authorization: Annotated[str, Header()] = "") -> None:
        if not hmac.compare_digest(authorization.encode(), f"Bearer {token}".encode()):
            raise HTTPException(401, "the token is missing or wrong")

    app = FastAPI(dependencies=[Depends(require_token)], openapi_url=None)

    @app.exception_handler(InputError)
    async def refuse(request: Request, error: InputError) -> JSONResponse:
        return JSONResponse({"detail": str(error)}, 422)

    @app.get("/{name}/gateways/{gateway_id}/profiles/{profile}")
    async def look_up(name: str, gateway_id: str, profile: str) -> GwaAnswer:
        return administrators.look_up(name, gateway_id, profile)

    @app.post("/{name}/gateways/{gateway_id}/profiles/{profile}/open")
    async def open_channel(name: str, gateway_id: str, profile: str) -> GwaAnswer:
        return await administrators.open_channel(name, gateway_id, profile)

    @app.get("/gateways/{gateway_id}")
    async def show(gateway_id: str) -> dict[str, object]:
        managed = administrators.of(gateway_id)
        return {
            "administrator": managed.administrator,
            "profiles": list(managed.gateway.routes),
            "open_channels": managed.gateway.open_channels,
            "wake_ups": managed.wake_ups,
        }

    @app.post("/gateways/{gateway_id}/profiles")
    async def install(gateway_id: str, order: _Files) -> dict[str, object]:
        profiles = [parse_profile(text, name) for name, text in order.files.items()]
        administrators.install(administrators.of(gateway_id).administrator, gateway_id, profiles)
        return await show(gateway_id)

    @app.post("/gateways/{gateway_id}/switch")
    async def switch(gateway_id: str, change: _Switch) -> dict[str, object]:
        await administrators.switch(gateway_id, change.to, reachable=change.reachable)
        return await show(gateway_id)

    @app.post("/gateways/{gateway_id}/event")
    async def raise_event(gateway_id: str) -> dict[str, object]:
        administrators.of(gateway_id).gateway.raise_event()
        return await show(gateway_id)

    return app


@contextlib.asynccontextmanager
async def serve_administrators(
    settings: GwaSettings, administrators: Administrators
) -> AsyncIterator[Address]:
    ready: asyncio.Future[Address] = asyncio.get_running_loop().create_future()
    app = _create_app(settings.token, administrators)
    server = asyncio.create_task(serve(app, settings.listen, ready.set_result))
    try:
        either: list[asyncio.Future[Any]] = [server, ready]
        await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        if server.done():
            server.result()
        yield ready.result()
    finally:
        await cancel_all(server)
