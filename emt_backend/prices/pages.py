"""The price page: what the boxes plan with, where it comes from, and an upload."""

from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from statistics import fmean
from typing import Any

from fastapi import APIRouter, Request, Response
from sqlalchemy import Connection, select
from starlette.datastructures import UploadFile

from clscore.errors import InputError
from clscore.market.calendar import day_of, day_start
from clscore.market.files import MAX_PRICE_FILE_BYTES
from clscore.market.formats.units import UNITS
from clscore.market.live.settings import PriceSettings
from clscore.market.live.sources import SOURCES
from clscore.messages import topics
from clscore.messages.prices import Prices
from clscore.times import utc_now
from emt_backend.access.callers import Caller, Role
from emt_backend.access.guards import EVERY_ROLE, MARKET, WHOLE_FLEET, TheCaller
from emt_backend.boxes.charts import price_spans
from emt_backend.boxes.tables import EVERY_BOX, documents
from emt_backend.core.fleet import Fleet
from emt_backend.core.web import TheFleet
from emt_backend.prices.routes import take_upload
from emt_backend.prices.sources import Imported, source_state
from emt_backend.prices.tables import market_in_use, price_gap, stored_days
from steuerbox_web.charts import Marker, Series, Span, chart, extremes
from steuerbox_web.formats import number
from steuerbox_web.forms import Form
from steuerbox_web.i18n import N_, _
from steuerbox_web.pages import NavEntry, render

_FORM_BYTES = 2**16

NAVIGATION = [NavEntry(N_("Prices"), "/prices", icon="chart", order=50, group=N_("Market"))]
BODY_LIMITS = {"/prices": MAX_PRICE_FILE_BYTES + _FORM_BYTES}
router = APIRouter(prefix="/prices", include_in_schema=False)


@dataclass(frozen=True)
class DaySummary:
    start: datetime
    is_auctioned: bool
    mean: float
    lowest: Span
    highest: Span


@router.get("", dependencies=[EVERY_ROLE])
async def show_prices(request: Request, fleet: TheFleet, caller: TheCaller) -> Response:
    return await _render_page(request, fleet, caller, Form())


@router.get("/live", dependencies=[EVERY_ROLE])
async def show_live_prices(request: Request, fleet: TheFleet) -> Response:
    return render(request, "prices/live.html", **await _live_values(fleet))


@router.post("", dependencies=[MARKET, WHOLE_FLEET])
async def upload_prices(request: Request, fleet: TheFleet, caller: TheCaller) -> Response:
    imported = None
    async with request.form(max_files=1) as posted:
        form = Form({name: value for name, value in posted.items() if isinstance(value, str)})
        zone, unit = (form.text(name, longest=40, required=False) for name in ("zone", "unit"))
        if not isinstance(file := posted.get("file"), UploadFile) or not file.filename:
            form.reject("file", _("Choose a price file."))
        elif not form.errors:
            try:
                imported = await take_upload(
                    fleet, caller, await file.read(), file.filename[:100], zone, unit
                )
            except InputError as error:
                form.reject("file", str(error))
    return await _render_page(request, fleet, caller, form, imported)


async def _render_page(
    request: Request, fleet: Fleet, caller: Caller, form: Form, imported: Imported | None = None
) -> Response:
    return render(
        request,
        "prices/page.html",
        422 if form.errors else 200,
        form=form,
        imported=imported,
        may_upload=caller.role in (Role.ADMINISTRATOR, Role.MARKET_PARTY) and caller.groups is None,
        units={"": _("As the file says")} | {unit: unit for unit in UNITS},
        **await _live_values(fleet),
    )


async def _live_values(fleet: Fleet) -> dict[str, Any]:
    now = utc_now()
    values = await fleet.database.read(_stored_values, fleet.config.prices, now)
    known, expected, band = price_spans(values["prices"])
    spans = sorted(known + expected)
    series = [
        Series(_("Auctioned"), known, "accent", "bars"),
        Series(_("Forecast"), expected, "info"),
        Series(_("Expected four times in five"), band, "info", "band"),
    ]
    description = _("Chart of the prices and their forecast")
    days = groupby(spans, key=lambda span: day_of(span.start))
    return values | {
        "chart": chart(series, description, markers=[Marker(now, _("Now"))], labels=extremes(spans, number)),
        "price_now": next((span.value for span in spans if span.start <= now < span.end), None),
        "known_until": known[-1].end if known else None,
        "days": [_summary(list(day), known) for _day, day in days],
    }


def _stored_values(connection: Connection, settings: PriceSettings, now: datetime) -> dict[str, Any]:
    issued = select(documents.c.payload).where(
        documents.c.audience == EVERY_BOX, documents.c.topic == topics.PRICES
    )
    payload = connection.scalar(issued)
    market = market_in_use(connection, settings, now)
    first, last, count = stored_days(connection, market)
    return {
        "prices": Prices.decode(payload) if payload else None,
        "market": market,
        "stored": (first, last, count),
        "stored_from": day_start(first) if first else None,
        "stored_to": day_start(last) if last else None,
        "gap": price_gap(connection, settings, now),
        "sources": [
            (SOURCES[each.name].title, source_state(connection, each.name)) for each in settings.sources
        ],
    }


def _summary(day: list[Span], known: list[Span]) -> DaySummary:
    return DaySummary(
        start=day[0].start,
        is_auctioned=set(day) <= set(known),
        mean=fmean(span.value for span in day),
        lowest=min(day, key=lambda span: span.value),
        highest=max(day, key=lambda span: span.value),
    )
