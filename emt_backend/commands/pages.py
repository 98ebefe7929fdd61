"""The page on which commands of every kind are given and revoked."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from sqlalchemy import Connection, select

from clscore.messages.base import Name
from clscore.messages.commands import Weekday
from emt_backend.access.callers import Caller, Role
from emt_backend.access.guards import EVERY_ROLE, GRID_OR_MARKET, TheCaller
from emt_backend.boxes.tables import ALL, memberships
from emt_backend.commands.form import KINDS, WINDOWS, read_order
from emt_backend.commands.issuing import issue_command
from emt_backend.commands.orders.kinds import ORDER_KINDS
from emt_backend.commands.orders.revoke import RevokeOrder
from emt_backend.commands.progress_pages import preview_order
from emt_backend.commands.receipts import CommandSummary, recent_commands
from emt_backend.core.errors import Forbidden, RuleViolation
from emt_backend.core.fleet import Fleet
from emt_backend.core.web import TheFleet
from steuerbox_web.forms import WHOLE_FORM, Form
from steuerbox_web.i18n import N_, _
from steuerbox_web.pages import NavEntry, redirect, render

_RECENT = 20
_MOST_OPEN = 100

NAVIGATION = [NavEntry(N_("Commands"), "/commands", icon="send", order=30, group=N_("Control"), is_main=True)]
router = APIRouter(prefix="/commands", include_in_schema=False)


@router.get("", dependencies=[EVERY_ROLE])
async def show_commands(
    request: Request, fleet: TheFleet, caller: TheCaller, to: Annotated[str, Query(max_length=100)] = ""
) -> Response:
    audience = {"to": "boxes", "boxes": to.removeprefix("box:")} if to.startswith("box:") else {"to": to}
    return await _render(request, fleet, caller, Form(audience | dict.fromkeys(Weekday, True)))


@router.get("/live", dependencies=[EVERY_ROLE])
async def show_live_list(request: Request, fleet: TheFleet, caller: TheCaller) -> Response:
    commands = await fleet.database.read(_listed, caller)
    return render(
        request, "operator/commands.html", commands=commands, may_revoke=caller.role is not Role.VIEWER
    )


@router.post("", dependencies=[GRID_OR_MARKET])
async def give_command(request: Request, fleet: TheFleet, caller: TheCaller) -> Response:
    form = await Form.read(request)
    if order := read_order(form):
        try:
            if order.group:
                return await preview_order(request, fleet, caller, order)
            command_id = await issue_command(fleet, order, caller)
        except RuleViolation as refusal:
            return await _refused(request, fleet, caller, form, refusal)
        return redirect(f"/commands/{command_id}/progress")
    return await _render(request, fleet, caller, form, 422)


@router.post("/{command_id}/revoke", dependencies=[GRID_OR_MARKET])
async def revoke_command(request: Request, fleet: TheFleet, caller: TheCaller, command_id: Name) -> Response:
    try:
        await issue_command(fleet, RevokeOrder(kind="revoke", revokes=command_id), caller)
    except RuleViolation as refusal:
        return await _refused(request, fleet, caller, Form(), refusal)
    return redirect("/commands")


async def _refused(
    request: Request, fleet: Fleet, caller: Caller, form: Form, refusal: RuleViolation
) -> Response:
    form.reject(WHOLE_FORM, _(refusal.template, **refusal.values))
    return await _render(request, fleet, caller, form, 403 if isinstance(refusal, Forbidden) else 422)


async def _render(
    request: Request, fleet: Fleet, caller: Caller, form: Form, status_code: int = 200
) -> Response:
    groups = await fleet.database.read(_groups, caller)
    # Nothing is chosen at first, so that a hasty click does not reach the whole fleet.
    audiences = {"": "", "boxes": _("Single boxes"), f"group:{ALL}": _("All boxes")}
    is_market = caller.role is Role.MARKET_PARTY
    return render(
        request,
        "operator/commands/page.html",
        status_code,
        form=form,
        audiences=audiences | {f"group:{group}": _("Group %(name)s", name=group) for group in groups},
        kinds=[kind for kind in KINDS if not is_market or ORDER_KINDS[kind].is_open_to_market],
        windows=WINDOWS,
        commands=await fleet.database.read(_listed, caller),
        may_revoke=caller.role is not Role.VIEWER,
    )


def _groups(connection: Connection, caller: Caller) -> list[str]:
    names = connection.scalars(select(memberships.c.group_name).distinct().order_by("group_name"))
    return [name for name in names if caller.groups is None or name in caller.groups]


def _listed(connection: Connection, caller: Caller) -> list[CommandSummary]:
    """A standing command stays in sight, however old it is."""
    recent = recent_commands(connection, _RECENT, caller)
    standing = recent_commands(connection, _MOST_OPEN, caller, only_open=True)
    return list({summary.id: summary for summary in recent + standing}.values())
