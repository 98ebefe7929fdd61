"""The addresses of the set-up. Its code is loaded when the first of them is opened."""

import asyncio

from fastapi import APIRouter, HTTPException, Request, Response

from steuerbox_web.auth import require_role
from steuerbox_web.i18n import _


def wizard_router(role: str) -> APIRouter:
    """The app's state gives `config_path`, and either `box` or, at the first start, `listen`."""
    router = APIRouter(include_in_schema=False, dependencies=[require_role(role)])
    one_change_at_a_time = asyncio.Lock()

    @router.get("/setup")
    @router.get("/setup/{page}")
    async def show(request: Request) -> Response:
        return await _answer(request)

    @router.post("/setup/{page}")
    async def submit(request: Request) -> Response:
        async with one_change_at_a_time:
            return await _answer(request)

    return router


async def _answer(request: Request) -> Response:
    if request.app.state.config_path is None:
        raise HTTPException(404, _("There is nothing at this address."))
    from steuerbox.setup.pages import answer

    return await answer(request)
