"""Enrolling boxes, one by one or from a file; changing and removing one."""

import asyncio
from base64 import b64encode
from typing import Any

from fastapi import APIRouter, Request, Response
from pydantic import ValidationError
from sqlalchemy import Connection
from starlette.datastructures import UploadFile

from clscore.csv_export import CsvStyle
from clscore.errors import InputError
from emt_backend.access.callers import Caller
from emt_backend.access.guards import ADMIN, TheCaller, VisibleBox, no_such_box
from emt_backend.boxes.enrolment import (
    Enrolled,
    Enrolment,
    enrol,
    field_rule,
    new_secret,
    read_enrolments,
    remove_box,
)
from emt_backend.boxes.enrolment_file import (
    MAX_FILE_BYTES,
    ImportReport,
    import_enrolments,
    parse_enrolments,
    plain_gateway_id,
    split_names,
)
from emt_backend.boxes.tables import enrolled_among
from emt_backend.broker.logins import is_box_id
from emt_backend.core.web import ROWS_ON_A_PAGE, TheFleet
from steuerbox_web.forms import WHOLE_FORM, Form
from steuerbox_web.i18n import _, language
from steuerbox_web.pages import redirect, render

router = APIRouter(include_in_schema=False, dependencies=[ADMIN])
BODY_LIMITS = {"/enrol/file": MAX_FILE_BYTES + 4096}

_HIGHEST_MINIMUM_KW = 10**6
_WORST_FIRST = ["refused", "changed", "new", "unchanged"]


@router.get("/enrol")
async def show_enrolment(request: Request) -> Response:
    return render(request, "operator/enrol.html", form=Form(), upload=None)


@router.post("/enrol")
async def enrol_one(request: Request, fleet: TheFleet, caller: TheCaller) -> Response:
    form = await Form.read(request)
    enrolment = _read_enrolment(form)
    box_id = form.values.get("id", "").strip()
    if box_id and not is_box_id(box_id):
        form.reject("id", field_rule("id"))
    if enrolment and not form.errors:
        try:
            enrolled = await fleet.database.write(
                _enrol_new, caller, box_id or enrolment.gateway_id, enrolment
            )
            return render(request, "operator/enrolled.html", enrolled=enrolled)
        except InputError as error:
            form.reject(WHOLE_FORM, str(error))
    return render(request, "operator/enrol.html", 422, form=form, upload=None)


@router.post("/enrol/file")
async def enrol_from_file(request: Request, fleet: TheFleet, caller: TheCaller) -> Response:
    async with request.form() as posted:
        file, check_only = posted.get("file"), posted.get("action") != "import"
        data, name = (await file.read(), file.filename) if isinstance(file, UploadFile) else (b"", None)
    upload: dict[str, Any] = {"problem": _("Choose a file."), "report": None}
    if name:
        try:
            parsed = await asyncio.to_thread(parse_enrolments, data, name[:100])
            report = await fleet.database.write(import_enrolments, caller, parsed, check_only)
            upload = await asyncio.to_thread(_shown, report)
        except InputError as error:
            upload["problem"] = str(error)
    if "hx-request" in request.headers:  # the chosen file stays in the form
        return render(request, "operator/import_report.html", upload=upload)
    return render(
        request, "operator/enrol.html", 422 if upload["problem"] else 200, form=Form(), upload=upload
    )


@router.get("/boxes/{box_id}/enrolment")
async def show_change(request: Request, fleet: TheFleet, box_id: VisibleBox) -> Response:
    if (held := (await fleet.database.read(read_enrolments, [box_id])).get(box_id)) is None:
        raise no_such_box()
    minimum_kw = None if held.minimum_w is None else held.minimum_w / 1000
    form = Form(dict(held) | {"groups": ", ".join(held.groups), "minimum_kw": minimum_kw})
    return render(request, "operator/change_box.html", form=form, box_id=box_id)


@router.post("/boxes/{box_id}/enrolment")
async def change_box(request: Request, fleet: TheFleet, caller: TheCaller, box_id: VisibleBox) -> Response:
    form = await Form.read(request)
    if enrolment := _read_enrolment(form):
        try:
            enrolled = await fleet.database.write(enrol, caller, box_id, enrolment)
        except InputError as error:
            form.reject(WHOLE_FORM, str(error))
        else:
            return (
                render(request, "operator/enrolled.html", enrolled=enrolled)
                if enrolled.secret
                else redirect(f"/boxes/{box_id}")
            )
    return render(request, "operator/change_box.html", 422, form=form, box_id=box_id)


@router.post("/boxes/{box_id}/remove")
async def remove(fleet: TheFleet, caller: TheCaller, box_id: VisibleBox) -> Response:
    await fleet.database.write(remove_box, caller, box_id)
    return redirect("/boxes")


def _enrol_new(connection: Connection, caller: Caller, box_id: str, enrolment: Enrolment) -> Enrolled:
    if enrolled_among(connection, [box_id]):
        raise InputError(
            _("%(box)s is enrolled already. Change it on its own page, or give another id.", box=box_id)
        )
    return enrol(connection, caller, box_id, enrolment)


def _read_enrolment(form: Form) -> Enrolment | None:
    minimum_kw = form.number("minimum_kw", 0, _HIGHEST_MINIMUM_KW, required=False)
    fields: dict[str, Any] = {
        name: form.text(name, required=False) for name in ("label", "grid_area", "feeder")
    }
    fields |= {
        "gateway_id": plain_gateway_id(form.text("gateway_id") or ""),
        "groups": split_names(form.values.get("groups", "")),
        "minimum_w": None if minimum_kw is None else round(minimum_kw * 1000, 3),
        "secret": new_secret() if form.flag("new_secret") else None,
    }
    try:
        enrolment = Enrolment.model_validate(fields)
    except ValidationError as error:
        for finding in error.errors():
            name = str(finding["loc"][0]) if finding["loc"] else WHOLE_FORM
            form.reject(name, field_rule(name))
        return None
    return None if form.errors else enrolment


def _shown(report: ImportReport) -> dict[str, Any]:
    """The whole report, with the secrets, is a download inside the page, so it is stored nowhere."""
    table = report.as_csv(CsvStyle.for_spreadsheet(language.get()))
    return {
        "problem": None,
        "report": report,
        "rows": sorted(report.rows, key=lambda row: _WORST_FIRST.index(row.outcome))[:ROWS_ON_A_PAGE],
        "download": f"data:text/csv;base64,{b64encode(table.encode()).decode()}",
    }
