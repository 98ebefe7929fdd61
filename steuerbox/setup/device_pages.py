"""The list of devices, and the page of one."""

from fastapi import HTTPException, Response

from clscore.errors import InputError
from steuerbox.devices.search import probe
from steuerbox.setup.devices import (
    DEVICES,
    KINDS,
    Device,
    Outcome,
    device_for,
    devices_in,
    nothing_found,
    readings,
    search_question,
)
from steuerbox.setup.questions import prefilled, read_answer, submit
from steuerbox.setup.steps import note_done, step_after
from steuerbox.setup.visit import Visit
from steuerbox_web.forms import WHOLE_FORM, Form
from steuerbox_web.i18n import _
from steuerbox_web.pages import redirect


async def devices(visit: Visit) -> Response:
    draft, found, outcome = visit.draft, [], None
    form = await visit.form() if visit.is_post else Form()
    if visit.is_post and form.values.get("action") != "search":
        note_done(DEVICES, draft)
        return redirect(f"/setup/{step_after(DEVICES, draft).name}")
    if visit.is_post and (place := read_answer(search_question(), form)) and not form.errors:
        result = await probe(str(place), maps_dir=draft.checked().maps_dir)
        for each in result.findings:
            new = device_for(each)
            filled = prefilled(new.step(each.settings).questions(draft))
            found.append((each.product, readings(each), {"kind": new.kind_name, **filled.values}))
        outcome = None if found else nothing_found(result.causes)
    kinds = {name: _(kind.title) for name, kind in KINDS.items()}
    shown = {"step": DEVICES, "devices": devices_in(draft), "search": search_question(), "kinds": kinds}
    return visit.page("devices", "devices", form, found=found, outcome=outcome, **shown)


async def device(visit: Visit) -> Response:
    draft, query = visit.draft, visit.request.query_params
    chosen = Device(query.get("kind", ""), query.get("edit", ""))
    if chosen.kind_name not in KINDS or (chosen.name and not chosen.table(draft)):
        raise HTTPException(404, _("There is nothing at this address."))
    step, outcome = chosen.step(), None
    questions, exists = step.questions(draft), bool(chosen.table(draft))
    form = await visit.form() if visit.is_post else prefilled(questions)
    action = form.values.get("action")
    if not visit.is_post:
        form.values |= {key: query[key] for key in form.values if key in query and "found" in query}
    elif action == "remove":
        try:
            chosen.remove(draft)
            return _saved(visit)
        except InputError as error:
            form.reject(WHOLE_FORM, str(error))
    elif await submit(step, draft, form):
        if action != "test":
            return _saved(visit)
        name = form.values["name"].strip() if chosen.is_new else chosen.name
        outcome = await Device(chosen.kind_name, name).test(draft, visit.box)
        outcome = outcome or Outcome(
            True, _("The settings fit. The device itself is checked once the box runs with it.")
        )
        visit = Visit.of(visit.request)  # a test saves nothing
    return visit.page(
        "device", "devices", form, device=chosen, questions=questions, outcome=outcome, exists=exists
    )


def _saved(visit: Visit) -> Response:
    visit.draft.save()
    return redirect("/setup/devices")
