"""The page on which a feeder's limit is set, and its shares are followed."""

from fastapi import APIRouter, Request, Response

from emt_backend.access.callers import Caller
from emt_backend.access.guards import GRID, TheCaller
from emt_backend.core.errors import RuleViolation
from emt_backend.core.fleet import Fleet
from emt_backend.core.web import TheFleet, explained
from emt_backend.dispatch.feeder_limits import FeederLimit, feeders_of, lift_limit, set_limit
from emt_backend.dispatch.feeder_routes import GRID_OR_VIEWER, OwnFeeder, get_feeder_limits
from steuerbox_web.forms import WHOLE_FORM, Form
from steuerbox_web.pages import redirect, render

_PATH = "/dispatch/feeders"
_HIGHEST_KW = 100_000

router = APIRouter(prefix=_PATH, include_in_schema=False)


@router.get("", dependencies=[GRID_OR_VIEWER])
async def show_feeders(request: Request, fleet: TheFleet, caller: TheCaller) -> Response:
    return await _render(request, fleet, caller, Form())


@router.post("", dependencies=[GRID])
async def limit_feeder(request: Request, fleet: TheFleet, caller: TheCaller) -> Response:
    form = await Form.read(request)
    feeder = form.choice("feeder", await fleet.database.read(feeders_of, caller))
    limit_kw, until = form.number("limit_kw", 0, _HIGHEST_KW), form.moment("until", required=False)
    if feeder and limit_kw is not None and not form.errors:
        limit = FeederLimit(limit_w=round(limit_kw * 1000, 3), until=until)
        try:
            await fleet.transact(set_limit, feeder, limit, caller)
        except RuleViolation as refusal:
            form.reject(WHOLE_FORM, explained(refusal))
        else:
            return redirect(_PATH)
    return await _render(request, fleet, caller, form, 422)


@router.post("/{group}/lift", dependencies=[GRID])
async def lift_on_page(fleet: TheFleet, caller: TheCaller, feeder: OwnFeeder) -> Response:
    await fleet.transact(lift_limit, feeder, caller)
    return redirect(_PATH)


async def _render(
    request: Request, fleet: Fleet, caller: Caller, form: Form, status_code: int = 200
) -> Response:
    feeders = {name: name for name in ["", *await fleet.database.read(feeders_of, caller)]}
    limits = await get_feeder_limits(fleet, caller)
    return render(request, "dispatch/feeders.html", status_code, form=form, feeders=feeders, limits=limits)
