"""A month's statement as a page and as CSV, with its records and its tariff."""

import asyncio
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from fastapi.responses import PlainTextResponse, StreamingResponse

from clscore.csv_export import CsvStyle
from clscore.market.tariff import format_tariff
from clscore.records.audit import audit
from clscore.records.container import CONTAINER_END, CONTAINER_START, container_value
from clscore.records.keys import parse_key
from clscore.records.statement import LONGEST_CHARGE, NO_TARIFF, Month, Statement, Summary, make_statement
from clscore.records.statement_file import statement_csv
from clscore.times import utc_now
from steuerbox_web.billing.site import BillingSite, Which
from steuerbox_web.evidence import Spreadsheet
from steuerbox_web.formats import month_name
from steuerbox_web.forms import Form
from steuerbox_web.i18n import _
from steuerbox_web.pages import render

_MONTHS_OFFERED = 36
_MOST_LINES_SHOWN = 3000

ChosenMonth = Annotated[
    str | None,
    Query(pattern=r"^(19[7-9]|20[0-9]|21[0-8])[0-9]-(0[1-9]|1[0-2])$", description="Such as 2026-01."),
]
ChosenDriver = Annotated[str | None, Query(pattern=r"^[^\x00-\x1f]{0,60}$", description="Default: all.")]


class _Xml(StreamingResponse):
    media_type = "application/xml"


class _Csv(Response):
    media_type = "text/csv"


class MonthSummary(Summary):
    generated: bool
    """The prices are made up."""
    ok: bool
    """The check of the month's records has no finding."""


@dataclass(frozen=True)
class _Made:
    statement: Statement
    is_generated: bool
    is_chain_whole: bool


def statement_router(site_of: Callable[..., Any], roles: Any, prefix: str = "") -> APIRouter:
    router = APIRouter(dependencies=[roles], tags=["billing"])
    the_site, api = Depends(site_of), f"/api/v1{prefix}"

    @router.get(f"{api}/records.xml", response_class=_Xml)
    async def export_records(
        month: ChosenMonth = None,
        driver: ChosenDriver = None,
        which: Which = "box",
        site: BillingSite = the_site,
    ) -> Response:
        """The signed records, as the Transparenzsoftware opens them. A wallbox's own come unchanged."""
        driver = _allowed(site, driver)
        if which != "box" and driver is not None:
            raise HTTPException(
                403 if site.only_driver else 422, _("These records cannot be told apart by driver.")
            )

        async def parts() -> AsyncIterator[str]:
            yield CONTAINER_START
            async for batch in site.records(which, _month(month) if month else None, driver):
                yield "".join(map(container_value, batch))
            yield CONTAINER_END

        return _Xml(parts(), headers=_saved_as("records.xml"))

    @router.get(f"{api}/statement")
    async def get_statement(
        month: ChosenMonth = None, driver: ChosenDriver = None, site: BillingSite = the_site
    ) -> MonthSummary:
        """The sums of a month, by default this one."""
        made = await _make(site, _month(month), _allowed(site, driver))
        return MonthSummary(
            **dict(made.statement.summary()), generated=made.is_generated, ok=made.is_chain_whole
        )

    @router.get(f"{api}/statement.csv", response_class=_Csv)
    async def export_statement(
        month: ChosenMonth = None,
        driver: ChosenDriver = None,
        spreadsheet: Spreadsheet = None,
        site: BillingSite = the_site,
    ) -> Response:
        """A row for each charge and quarter-hour, and the total."""
        statement = (await _make(site, _month(month), _allowed(site, driver))).statement
        text = await asyncio.to_thread(statement_csv, statement, CsvStyle.for_spreadsheet(spreadsheet))
        return _Csv(text, headers=_saved_as(f"statement-{statement.month}.csv"))

    @router.get(f"{api}/statement-tariff.toml", response_class=PlainTextResponse)
    async def export_tariff(site: BillingSite = the_site) -> Response:
        """What statements are priced with, for `steuerbox verify`."""
        text = format_tariff(await site.tariff() or (NO_TARIFF,))
        return PlainTextResponse(text, headers=_saved_as("tariff.toml"))

    @router.get(f"{prefix}/statement", include_in_schema=False)
    async def show_statement(
        request: Request, month: ChosenMonth = None, driver: ChosenDriver = None, site: BillingSite = the_site
    ) -> Response:
        chosen, driver = _month(month), _allowed(site, driver)
        made = await _make(site, chosen, driver)
        roster = (await site.roster()).drivers
        names = {
            each.charge.first.text("ID"): each.charge.first.text("ID") for each in made.statement.charges
        }
        names |= {each.id: each.name for each in roster if site.only_driver in (None, each.id)}
        months = {chosen, *(Month.of(utc_now()).moved(-back) for back in range(_MONTHS_OFFERED))}
        values = {
            "site": site,
            "made": made,
            "names": {key: name for key, name in names.items() if key},
            "months": {str(each): month_name(each.year, each.month) for each in sorted(months, reverse=True)},
            "form": Form({"month": str(chosen), "driver": driver}),
            "seal": await site.seal(),
            "shows_lines": sum(len(each.lines) for each in made.statement.charges) <= _MOST_LINES_SHOWN,
        }
        return await asyncio.to_thread(lambda: render(request, "billing/statement.html", 200, **values))

    return router


def _allowed(site: BillingSite, driver: str | None) -> str | None:
    if site.only_driver and driver and driver != site.only_driver:
        raise HTTPException(403, _("You can see only your own charges."))
    return site.only_driver or driver or None


def _month(text: str | None) -> Month:
    return Month(int(text[:4]), int(text[5:])) if text else Month.of(utc_now())


def _saved_as(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}


async def _make(site: BillingSite, month: Month, driver: str | None) -> _Made:
    entries = [entry async for batch in site.records("box", month, driver) for entry in batch]
    start, end = month.span
    keys, tariff, market = (
        await site.keys(),
        await site.tariff(),
        await site.market(start, end + LONGEST_CHARGE),
    )

    def price() -> _Made:
        checked = audit(entries, [parse_key(key) for key in keys], one_driver=driver is not None)
        statement = make_statement(checked, tariff, market.prices, month, driver)
        return _Made(statement, market.is_generated, not checked.findings)

    return await asyncio.to_thread(price)
