"""The verifier by upload. Nothing is kept."""

import asyncio
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fastapi import APIRouter, Request, Response
from starlette.datastructures import UploadFile

from clscore.config import parse_config
from clscore.errors import InputError
from clscore.files import decode_text
from clscore.market.tariff import TariffFile
from clscore.records.container import read_entries
from clscore.records.keys import BadKey, PublicKey, parse_key
from clscore.records.statement_file import read_claim
from clscore.records.verification import Grouping, Verification, verify
from steuerbox_web.billing.report import report_document, report_values
from steuerbox_web.forms import WHOLE_FORM, Form
from steuerbox_web.i18n import _, language
from steuerbox_web.pages import render

PATH = "/verify"


@dataclass(frozen=True)
class _Upload:
    data: bytes
    name: str


def verify_router(roles: Any) -> APIRouter:
    router = APIRouter(include_in_schema=False, dependencies=[roles])
    one_at_a_time = asyncio.Lock()

    @router.get(PATH)
    async def show_form(request: Request) -> Response:
        return render(request, "billing/verify.html", form=Form({"by": "driver"}), result=None)

    @router.post(PATH)
    async def check(request: Request) -> Response:
        async with request.form() as posted:
            form = Form({name: value for name, value in posted.items() if isinstance(value, str)})
            files = {
                name: _Upload(await value.read(), Path(value.filename).name[:100])
                for name, value in posted.items()
                if isinstance(value, UploadFile) and value.filename
            }
        keys = _read_keys(form)
        by: Grouping = "charge-point" if form.values.get("by") == "charge-point" else "driver"
        if "records" not in files:
            form.reject("records", _("Choose the file with the records."))
        if not form.errors:
            try:
                async with one_at_a_time:
                    return await asyncio.to_thread(_answer, request, form, files, keys, by)
            except InputError as error:
                form.reject(WHOLE_FORM, str(error))
        return render(request, "billing/verify.html", 422, form=form, result=None)

    return router


def _read_keys(form: Form) -> list[PublicKey]:
    try:
        return [parse_key(text)] if (text := form.text("key", longest=1000, required=False)) else []
    except BadKey:
        form.reject("key", _("This is not a public key. Copy all its digits."))
        return []


def _answer(
    request: Request, form: Form, files: dict[str, _Upload], keys: list[PublicKey], by: Grouping
) -> Response:
    result, source = _verify(files, keys, one_driver=form.flag("one_driver")), files["records"].name
    if not form.flag("download"):
        return render(request, "billing/verify.html", 200, form=form, **report_values(result, source, by))
    headers = {"Content-Disposition": 'attachment; filename="report.html"'}
    return Response(
        report_document(result, source, by, language.get()), headers=headers, media_type="text/html"
    )


def _verify(files: dict[str, _Upload], keys: list[PublicKey], *, one_driver: bool) -> Verification:
    statement, tariff, prices = (files.get(name) for name in ("statement", "tariff", "prices"))
    reading = None
    if prices:
        from clscore.market.files import parse_prices

        reading = parse_prices(prices.data, prices.name)
    return verify(
        read_entries(files["records"].data, files["records"].name),
        keys,
        one_driver=one_driver,
        claim=read_claim(statement.data, statement.name) if statement else None,
        tariff=parse_config(decode_text(tariff.data, tariff.name), Path(tariff.name), TariffFile).tariff
        if tariff
        else (),
        prices=reading.series if reading else None,
        retail=bool(reading and reading.retail),
    )
