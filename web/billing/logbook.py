"""The logbook, below the hashes of code and parameters."""

from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import BaseModel

from clscore.records.logbook import SignedEntry
from steuerbox_web.billing.site import BillingSite, SealView
from steuerbox_web.pages import render

_ON_A_PAGE = 50

Before = Annotated[int | None, Query(ge=1, lt=2**31, description="The `next` of the last answer.")]


class LogbookView(BaseModel):
    seal: SealView
    entries: list[SignedEntry]
    """The newest first."""
    next: int | None


def logbook_router(site_of: Callable[..., Any], roles: Any, prefix: str = "") -> APIRouter:
    router = APIRouter(dependencies=[roles], tags=["billing"])
    the_site = Depends(site_of)

    @router.get(f"/api/v1{prefix}/logbook")
    async def get_logbook(before: Before = None, site: BillingSite = the_site) -> LogbookView:
        """With the public key, and the SHA-256 of the legally relevant code and parameters."""
        found = await site.logbook(_ON_A_PAGE, before)
        further = found[-1][0] if len(found) == _ON_A_PAGE else None
        return LogbookView(seal=await site.seal(), entries=[entry for _, entry in found], next=further)

    @router.get(f"{prefix}/logbook", include_in_schema=False)
    async def show_logbook(request: Request, before: Before = None, site: BillingSite = the_site) -> Response:
        return render(request, "billing/logbook.html", site=site, view=await get_logbook(before, site))

    return router
