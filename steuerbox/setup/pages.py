"""The set-up's pages."""

import asyncio
import tempfile
from collections.abc import Iterator
from typing import IO

from fastapi import HTTPException, Request, Response
from fastapi.responses import StreamingResponse
from starlette.datastructures import UploadFile

from clscore.address import Address
from clscore.errors import InputError
from clscore.times import BERLIN, utc_now
from steuerbox.config.box import BoxWebSettings
from steuerbox.doctor.running import examine_running
from steuerbox.setup import basics, device_pages, report
from steuerbox.setup.backup import SHORTEST_PASSPHRASE, restore_backup, write_backup
from steuerbox.setup.draft import Draft
from steuerbox.setup.handover import hand_over
from steuerbox.setup.questions import WizardStep, prefilled, submit
from steuerbox.setup.signals import handover_file
from steuerbox.setup.steps import APPLY, first_open, note_done, step_after, steps_of
from steuerbox.setup.visit import Visit
from steuerbox_web.forms import WHOLE_FORM, Form
from steuerbox_web.i18n import _
from steuerbox_web.pages import redirect

_CHECK_WAIT_S = 15.0


async def answer(request: Request) -> Response:
    visit, name = Visit.of(request), request.path_params.get("page", "")
    draft = visit.draft
    if not draft.is_first and (visit.box is None or handover_file(draft.config_path).exists()):
        return _restarting(visit, draft.checked().web)
    pages = {"devices": device_pages.devices, "device": device_pages.device}
    pages |= (
        {"restore": _restore} if draft.is_first else {"report": _report, "check": _check, "backup": _backup}
    )
    if name in pages:
        return await pages[name](visit)
    if step := next((each for each in steps_of(draft) if each.name == name), None):
        return await _step(visit, step)
    return redirect(f"/setup/{first_open(draft).name}")


async def _step(visit: Visit, step: WizardStep) -> Response:
    draft = visit.draft
    if (name := visit.request.query_params.get("file")) is not None:
        if (text := step.files(draft).get(name)) is None:
            raise HTTPException(404, _("There is nothing at this address."))
        return Response(text, headers=_download(name))
    form = await visit.form() if visit.is_post else prefilled(step.questions(draft))
    action = form.values.get("action", "")
    if action == "discard":
        draft.discard()
        return redirect("/setup")
    if step is basics.VEHICLES and "remove" in form.values:
        draft.answers.vehicles = [
            each for each in draft.answers.vehicles if each.label != form.values["remove"]
        ]
        draft.save()
        return redirect("/setup/vehicles")
    if visit.is_post and await submit(step, draft, form):
        if step is APPLY:
            hand_over(draft)
            return _restarting(visit, draft.checked().web)
        note_done(step, draft)
        return redirect(f"/setup/{(step if action == 'stay' else step_after(step, draft)).name}")
    shown = {"step": step, "questions": step.questions(draft), "facts": step.facts(draft)}
    if step is APPLY:
        return visit.page("apply", step.name, form, sections=report.summary(draft), **shown)
    return visit.page("step", step.name, form, files=list(step.files(draft)), **shown)


def _restarting(visit: Visit, web: BoxWebSettings) -> Response:
    asked = visit.request.url
    is_everywhere = web.listen.host in ("0.0.0.0", "::")
    place = Address((asked.hostname or "") if is_everywhere else web.listen.host, web.listen.port)
    return visit.page("restarting", "apply", url=f"{'https' if web.https else 'http'}://{place}/setup/report")


async def _report(visit: Visit) -> Response:
    if visit.draft.answers.refusal:
        return redirect("/setup/apply")
    return visit.page("report", "report", sections=report.report(Draft(visit.draft.config_path)))


async def _check(visit: Visit) -> Response:
    assert visit.box is not None
    found = await examine_running(visit.box.config, visit.box.link, visit.box.status, _CHECK_WAIT_S)
    words = {"title_of": report.check_title, "states": report.check_states()}
    return visit.page("check", "report", None, found=found, at=report.moment(utc_now()), **words)


async def _backup(visit: Visit) -> Response:
    form = await Form.read(visit.request) if visit.is_post else Form()
    passphrase, again = (form.values.pop(key, "") for key in ("passphrase", "again"))
    if visit.is_post and len(passphrase) < SHORTEST_PASSPHRASE:
        form.reject("passphrase", _("At least %(count)s characters.", count=SHORTEST_PASSPHRASE))
    elif passphrase != again:
        form.reject("again", _("The two entries differ."))
    elif visit.is_post:
        file = tempfile.TemporaryFile()  # noqa: SIM115 - the response closes it
        made = await asyncio.to_thread(write_backup, visit.draft.config_path, file, passphrase)
        name = f"{made.id}-{made.at.astimezone(BERLIN):%Y-%m-%d}.steuerbox"
        return StreamingResponse(_pieces(file), headers=_download(name))
    return visit.page("backup", "backup", form, shortest=SHORTEST_PASSPHRASE)


def _pieces(file: IO[bytes]) -> Iterator[bytes]:
    with file:
        file.seek(0)
        yield from iter(lambda: file.read(2**16), b"")


def _download(name: str) -> dict[str, str]:
    return {
        "Content-Type": "application/octet-stream",
        "Content-Disposition": f'attachment; filename="{name}"',
    }


async def _restore(visit: Visit) -> Response:
    form, path = Form(), visit.draft.config_path
    if visit.is_post:
        async with visit.request.form() as posted:
            upload, passphrase = posted.get("backup"), str(posted.get("passphrase", ""))
            try:
                if not isinstance(upload, UploadFile):
                    raise InputError(_("Please fill this in."))
                await asyncio.to_thread(restore_backup, path, upload.file, passphrase)
                visit.draft.discard()
                return _restarting(visit, Draft(path).checked().web)
            except InputError as error:
                form.reject(WHOLE_FORM, str(error))
    return visit.page("restore", "restore", form)
