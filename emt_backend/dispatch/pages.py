"""The pages on which a dispatch is asked for, checked and followed."""

from datetime import datetime, timedelta

from fastapi import APIRouter, Request, Response
from markupsafe import Markup

from clscore.times import QUARTER_HOUR, quarter_start, utc_now
from emt_backend.access.callers import Caller
from emt_backend.access.guards import EVERY_ROLE, MARKET, TheCaller
from emt_backend.boxes.charts import plot
from emt_backend.boxes.tables import ALL
from emt_backend.boxes.views import group_kinds
from emt_backend.core.errors import RuleViolation
from emt_backend.core.fleet import Fleet
from emt_backend.core.web import ROWS_ON_A_PAGE, PageNumber, Pager, TheFleet, explained
from emt_backend.dispatch.dispatches import accept, quote_request
from emt_backend.dispatch.pooling.terms import LONGEST, MOST_POWER_W, DispatchRequest
from emt_backend.dispatch.routes import cancel_dispatch, get_dispatch
from emt_backend.dispatch.views import DispatchReport, count_dispatches, list_dispatches, preview_of
from steuerbox_web.charts import Series, Span
from steuerbox_web.forms import WHOLE_FORM, Form
from steuerbox_web.i18n import N_, _
from steuerbox_web.pages import NavEntry, redirect, render

_STAGGERS = ("0", "30", "60", "120")

NAVIGATION = [NavEntry(N_("Dispatch"), "/dispatch", icon="bolt", order=32)]
router = APIRouter(prefix="/dispatch", include_in_schema=False)


@router.get("", dependencies=[EVERY_ROLE])
async def show_dispatches(
    request: Request, fleet: TheFleet, caller: TheCaller, page: PageNumber = 1
) -> Response:
    start = quarter_start(utc_now()) + 2 * QUARTER_HOUR
    usual = {"direction": "down", "start": start, "until": start + timedelta(hours=1), "stagger_minutes": 60}
    return await _render(request, fleet, caller, Form(usual), page=page)


@router.post("", dependencies=[MARKET])
async def ask_for_dispatch(request: Request, fleet: TheFleet, caller: TheCaller) -> Response:
    """Shows the preview, whose form comes back with `confirmed`."""
    form = await Form.read(request)
    if wanted := _read_request(form, await _groups(fleet, caller)):
        try:
            if form.flag("confirmed"):
                return redirect(f"/dispatch/{await accept(fleet, wanted, caller)}/report")
            quoted = await fleet.database.read(quote_request, utc_now(), fleet.timing.silence, wanted, caller)
        except RuleViolation as refusal:
            form.reject(WHOLE_FORM, explained(refusal))
        else:
            preview = preview_of(wanted, quoted)
            # What is confirmed is the power shown, even if the offers change meanwhile.
            fields = Form({**form.values, "power_kw": preview.accepted_w / 1000, "confirmed": True}).values
            return render(request, "dispatch/preview.html", wanted=wanted, preview=preview, fields=fields)
    return await _render(request, fleet, caller, form, 422)


@router.get("/{dispatch_id}/report", dependencies=[EVERY_ROLE])
async def show_report(
    request: Request, fleet: TheFleet, caller: TheCaller, dispatch_id: str, page: PageNumber = 1
) -> Response:
    report = await get_dispatch(fleet, caller, dispatch_id)
    pager = Pager(len(report.shares), page)
    shares = report.shares[pager.offset : pager.offset + ROWS_ON_A_PAGE]
    chart = _chart(report, utc_now())
    return render(request, "dispatch/report.html", report=report, shares=shares, pager=pager, chart=chart)


@router.post("/{dispatch_id}/cancel", dependencies=[MARKET])
async def cancel_on_page(fleet: TheFleet, caller: TheCaller, dispatch_id: str) -> Response:
    await cancel_dispatch(fleet, caller, dispatch_id)
    return redirect(f"/dispatch/{dispatch_id}/report")


def _read_request(form: Form, groups: list[str]) -> DispatchRequest | None:
    start, until = _quarter_hour(form, "start"), _quarter_hour(form, "until")
    if start and until and not start < until <= start + LONGEST:
        form.reject("until", _("Choose an end within four hours after the start."))
    fields = {
        "group": form.choice("group", groups),
        "direction": form.choice("direction", ("down", "up")),
        "power_w": round(1000 * (form.number("power_kw", 0.1, MOST_POWER_W / 1000) or 0)),
        "max_eur_per_mwh": form.number("max_eur_per_mwh", -1e6, 1e6, required=False),
        "stagger_minutes": int(form.choice("stagger_minutes", _STAGGERS) or 0),
    }
    return None if form.errors else DispatchRequest.model_validate(fields | {"start": start, "until": until})


def _quarter_hour(form: Form, name: str) -> datetime | None:
    moment = form.moment(name)
    if moment is not None and moment != quarter_start(moment):
        form.reject(name, _("Choose a full quarter-hour."))
    return moment


async def _groups(fleet: Fleet, caller: Caller) -> list[str]:
    return [ALL, *await fleet.database.read(group_kinds, caller.sees())]


async def _render(
    request: Request, fleet: Fleet, caller: Caller, form: Form, status_code: int = 200, page: int = 1
) -> Response:
    pager = Pager(await fleet.database.read(count_dispatches, caller), page)
    listed = await fleet.database.read(list_dispatches, utc_now(), caller, ROWS_ON_A_PAGE, pager.offset)
    groups = {name: _("Group %(name)s", name=name) for name in await _groups(fleet, caller)}
    return render(
        request,
        "dispatch/page.html",
        status_code,
        form=form,
        dispatches=listed,
        pager=pager,
        groups={"": ""} | groups | {ALL: _("All boxes")},
        staggers={each: _("%(count)s minutes", count=each) for each in _STAGGERS},
    )


def _chart(report: DispatchReport, now: datetime) -> Markup:
    start, until = report.request.start, report.request.until
    delivered, expected = [], []
    for slot in report.slots:
        end = slot.start + QUARTER_HOUR
        if slot.delivered_w is not None:
            delivered.append(Span(slot.start, min(end, now), slot.delivered_w))
        if slot.expected_w is not None:
            expected.append(Span(max(slot.start, now), end, slot.expected_w))
    series = [
        Series(_("Delivered"), delivered, style="area"),
        Series(_("Accepted"), [Span(start, until, report.accepted_w)], "warn"),
        Series(_("Expected"), expected, "info", "dashed"),
    ]
    return plot(series, _("Requested against delivered"), start, until, now)
