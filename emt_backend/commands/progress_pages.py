"""Before a command, what it would touch; after it, how far it has come."""

from collections import Counter
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import Field, TypeAdapter, ValidationError
from sqlalchemy import Connection, func, select

from clscore.messages.commands import Outcome
from clscore.times import utc_now
from emt_backend.access.callers import Caller
from emt_backend.access.guards import EVERY_ROLE, GRID_OR_MARKET, TheCaller
from emt_backend.boxes.live import FLEET, Live
from emt_backend.boxes.tables import boxes
from emt_backend.commands.issuing import issue_command
from emt_backend.commands.orders.base import Order, decoded, may_see
from emt_backend.commands.preview import preview
from emt_backend.commands.routes import AnyOrder
from emt_backend.commands.tables import commands, commands_by_id, deliveries
from emt_backend.core.errors import Forbidden, RuleViolation
from emt_backend.core.fleet import Fleet
from emt_backend.core.web import ROWS_ON_A_PAGE, PageNumber, Pager, TheFleet, explained
from steuerbox_web.forms import Form
from steuerbox_web.i18n import _
from steuerbox_web.pages import redirect, render

router = APIRouter(include_in_schema=False)

_ORDER: TypeAdapter[Order] = TypeAdapter(Annotated[AnyOrder, Field(discriminator="kind")])
_WORST_FIRST = [Outcome.FAILED, Outcome.PENDING, Outcome.RECEIVED]


async def preview_order(request: Request, fleet: Fleet, caller: Caller, order: Order) -> Response:
    """The page that asks before sending. Raises RuleViolation."""
    touched = await fleet.transact(preview, order, caller)
    as_json = order.model_dump_json(exclude_unset=True)
    return render(request, "operator/preview.html", preview=touched, order=order, order_json=as_json)


@router.post("/commands/send", dependencies=[GRID_OR_MARKET])
async def send_previewed(request: Request, fleet: TheFleet, caller: TheCaller) -> Response:
    form = await Form.read(request)
    try:
        command_id = await issue_command(fleet, _ORDER.validate_json(form.values.get("order", "")), caller)
    except ValidationError:
        raise HTTPException(422, _("This page is out of date. Reload it and try again.")) from None
    except RuleViolation as refusal:
        raise HTTPException(403 if isinstance(refusal, Forbidden) else 422, explained(refusal)) from None
    return redirect(f"/commands/{command_id}/progress")


@router.get("/commands/{command_id}/progress", dependencies=[EVERY_ROLE])
async def show_progress(
    request: Request,
    fleet: TheFleet,
    caller: TheCaller,
    command_id: str,
    outcome: Outcome | None = None,
    page: PageNumber = 1,
) -> Response:
    live = Live(utc_now(), fleet.timing.silence)
    known_id = command_id if command_id.isalnum() else ""
    if (values := await fleet.database.read(_progress, live, caller, known_id, outcome, page)) is None:
        raise HTTPException(404, _("There is no command with this id."))
    return render(request, "operator/progress.html", 200, **values)


def _progress(
    connection: Connection, live: Live, caller: Caller, command_id: str, outcome: Outcome | None, page: int
) -> dict[str, Any] | None:
    sent = deliveries.c
    joined = FLEET.join(deliveries, sent.box_id == boxes.c.id).join(
        commands, commands.c.id == sent.command_id
    )
    chosen = (sent.command_id == command_id) & may_see(caller)
    tally = select(sent.outcome, func.count(), func.sum(live.charging_w), func.count().filter(sent.is_open))
    tallies = connection.execute(tally.select_from(joined).where(chosen).group_by(sent.outcome)).all()
    if not tallies:
        return None
    counts = Counter({row[0]: row[1] for row in tallies})
    pager = Pager(counts[outcome] if outcome else counts.total(), page)
    rows = select(
        deliveries, boxes.c.label, live.is_online.label("online"), live.charging_w.label("charging_w")
    )
    rows = rows.select_from(joined).where(chosen & (sent.outcome == outcome) if outcome else chosen)
    rows = rows.order_by(*(sent.outcome != each for each in _WORST_FIRST), sent.box_id)
    receipts = connection.execute(rows.limit(ROWS_ON_A_PAGE).offset(pager.offset)).all()
    named = commands_by_id(
        connection, {command_id, *(row.outranked_by for row in receipts if row.outranked_by)}
    )
    stored = named[command_id]
    return {
        "command": decoded(stored.kind, stored.payload),
        "group": stored.group_name,
        "counts": counts,
        "charging_w": sum(row[2] or 0 for row in tallies),
        "is_open": any(row[3] for row in tallies),
        "receipts": receipts,
        "rivals": {key: f"{each.kind} ({each.party})" for key, each in named.items()},
        "pager": pager,
        "outcome": outcome,
    }
