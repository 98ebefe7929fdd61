"""The set-up in a terminal. Questions go to standard error, the report to standard output."""

import asyncio
import getpass
import sys
import textwrap
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from clscore.channel.certificates import MAX_FILE_BYTES
from clscore.errors import Failure, InputError
from clscore.files import read_bytes, write_atomically
from clscore.times import utc_now
from steuerbox.config.questions import Question
from steuerbox.devices.search import probe
from steuerbox.doctor.report import Report
from steuerbox.doctor.stopped import examine
from steuerbox.setup import basics, gateway, report
from steuerbox.setup.devices import (
    DEVICES,
    KINDS,
    Device,
    Outcome,
    device_for,
    devices_in,
    nothing_found,
    search_question,
)
from steuerbox.setup.draft import Draft
from steuerbox.setup.first_start import setup_address
from steuerbox.setup.handover import Takeover, hand_over
from steuerbox.setup.layout import Table
from steuerbox.setup.questions import Fact, WizardStep, as_pem, is_asked, prefilled, read_answer, submit
from steuerbox.setup.signals import handover_file, is_served
from steuerbox.setup.steps import APPLY, first_open, note_done, step_after, steps_of
from steuerbox_web.forms import Form
from steuerbox_web.i18n import _

_START_S = 120.0


def set_up(config_path: Path) -> bool:
    """Whether the check at the end passed."""
    draft = Draft(config_path, setup_address())
    say(_("Enter takes the answer in brackets, and - clears it. Ctrl-C stops; finished steps are kept."))
    step = first_open(draft) if draft.is_first else _choose_step(draft)
    while step is not APPLY:
        say(f"\n== {_(step.title)} ==", _(step.intro))
        _devices(draft) if step is DEVICES else _fill_in(step, draft)
        note_done(step, draft)
        _hand_out(step, draft)
        step = step_after(step, draft)
        if step is APPLY and not draft.is_first:
            step = _choose_step(draft)
    if draft.is_first or draft.has_changes:
        say(_as_text(report.summary(draft)), f"\n== {_(APPLY.title)} ==")
        _fill_in(APPLY, draft)
        _put_in_force(draft)
    say(_("Checking. This can take half a minute."))
    draft = Draft(config_path)
    sections = report.report(draft)
    found = asyncio.run(examine(draft.checked()))
    print(_("Commissioning report"), report.moment(utc_now()))
    print(_as_text(sections | {_("Check of the installation"): _check_facts(found)}))
    return found.ok


def _put_in_force(draft: Draft) -> None:
    path = draft.config_path
    has_service = is_served(path)
    hand_over(draft)
    if not has_service:
        takeover = Takeover(path)
        try:
            takeover.begin()
        except Failure as failure:
            takeover.go_back(failure)
            raise
        takeover.finish()
        return say(_("Written. Start the box with: steuerbox run --config %(path)s", path=path))
    deadline_s = time.monotonic() + _START_S
    while handover_file(path).exists():
        if time.monotonic() > deadline_s:
            raise Failure(f"{path}: is written, but the service has not started with it; see its log")
        time.sleep(0.2)
    if refusal := Draft(path).answers.refusal:
        raise Failure(f"the box did not start with these settings, and took them back: {refusal}")


def _choose_step(draft: Draft) -> WizardStep:
    steps = {step.name: step for step in steps_of(draft)}
    options = {name: _(step.title) for name, step in steps.items()}
    return steps[_choose(_("What do you want to change?"), options, first_open(draft).name)]


def _fill_in(step: WizardStep, draft: Draft) -> Form:
    """Asks again, with the last answers, until the step takes them."""
    say(*_lines(step.facts(draft)))
    form = prefilled(step.questions(draft))
    while True:
        questions = step.questions(draft)
        _ask_all([each for each in questions if not each.advanced], form)
        further = [each for each in questions if each.advanced and is_asked(each, form)]
        if further and _confirm(_("Further settings"), False):
            _ask_all(further, form)
        if asyncio.run(submit(step, draft, form)):
            if step is not basics.VEHICLES or not form.values["label"]:
                return form
            form = prefilled(questions)
            continue
        labels = {each.key: f"{each.label}: " for each in questions}
        errors = [labels.get(key, "") + text for key, text in form.errors.items()]
        if step is gateway.FINGERPRINT:
            draft.answers.gateway_cert = ""
            draft.save()
        if step is gateway.FINGERPRINT or not sys.stdin.isatty():  # a script's next lines would not fit
            raise InputError("\n".join(errors))
        say(*errors)
        form.errors.clear()


def _ask_all(questions: Sequence[Question], form: Form) -> None:
    for question in questions:
        if is_asked(question, form):
            _ask(question, form)
            if question.key == "label" and not form.values["label"]:
                return


def _ask(question: Question, form: Form) -> None:
    key, held = question.key, form.values.get(question.key, "")
    if question.hint:
        say(f"  ({question.hint})")
    while True:
        label = question.label + (f" ({question.unit})" if question.unit else "")
        if question.kind == "flag":
            form.values[key] = "on" if _confirm(label, bool(held)) else ""
        elif question.kind == "choice":
            form.values[key] = _choose(
                label, {str(value): text for value, text in question.options.items()}, held
            )
        elif question.kind == "secret":
            form.values[key] = read_secret(label)
        elif question.kind == "certificate":
            form.values[key] = _certificate(label, form, key)
        else:
            typed = _read(f"{label} [{held}]" if held else label).strip()
            form.values[key] = "" if typed == "-" else typed or held
        read_answer(question, form)
        if key not in form.errors:
            return
        _object(f"{question.label}: {form.errors.pop(key)}")


def _certificate(label: str, form: Form, key: str) -> str:
    name = _read(label + " (" + _("File") + ")").strip()
    try:
        return name and as_pem(read_bytes(Path(name), MAX_FILE_BYTES), name)
    except InputError as error:
        form.reject(key, str(error))
        return ""


def _hand_out(step: WizardStep, draft: Draft) -> None:
    for name, text in step.files(draft).items():
        path = draft.folder / "order" / name
        path.parent.mkdir(exist_ok=True)
        write_atomically(path, text, 0o644)
        say(_("To hand on: %(path)s", path=path))


def _devices(draft: Draft) -> None:
    while True:
        held = {f"{each.kind_name}:{each.name}": each for each in devices_in(draft)}
        options = {"done": _("Go on"), "search": _("Find a device"), "add": _("Add a device")}
        options |= {key: f"{each.name or _('Meter')} · {each.where(draft)}" for key, each in held.items()}
        match _choose(_("Devices"), options, "done"):
            case "done":
                return
            case "search":
                _search(draft)
            case "add":
                kinds = {name: _(kind.title) for name, kind in KINDS.items()}
                _edit(Device(_choose(_("Kind of device"), kinds, "")), draft)
            case key if _confirm(_("Remove"), False):
                try:
                    held[key].remove(draft)
                except InputError as error:
                    _object(str(error))
            case key:
                _edit(held[key], draft)
        draft.save()


def _search(draft: Draft) -> None:
    form = Form()
    _ask(search_question(), form)
    result = asyncio.run(probe(form.values["place"], maps_dir=draft.checked().maps_dir))
    if not result.findings:
        _tell(nothing_found(result.causes))
    for each in result.findings:
        if _confirm(_("Add %(product)s", product=each.product), True):
            _edit(device_for(each), draft, each.settings)


def _edit(device: Device, draft: Draft, found: Table | None = None) -> None:
    form = _fill_in(device.step(found), draft)
    saved = Device(device.kind_name, form.values["name"] if device.is_new else device.name)
    if saved.kind.is_probed and _confirm(_("Test"), True):
        if not draft.is_first and is_served(draft.config_path):
            say(_("A device that the running box holds may not answer. The check at the end asks the box."))
        if outcome := asyncio.run(saved.test(draft, None)):
            _tell(outcome)


def _tell(outcome: Outcome) -> None:
    say(outcome.text, *_lines(outcome.facts))


def _check_facts(found: Report) -> list[Fact]:
    states = report.check_states()
    facts = [Fact(report.check_title(step), f"{states[step.state]}: {step.detail}") for step in found.steps]
    if step := found.first_failure:
        advice = {_("What to do"): step.todo, _("Ask the gateway administrator"): step.ask_gwa}
        facts += [Fact(label, text) for label, text in advice.items() if text]
    return facts


def _as_text(sections: report.Sections) -> str:
    return "\n".join("\n".join(["", title, *_lines(facts)]) for title, facts in sections.items())


def _lines(facts: Iterable[Fact]) -> list[str]:
    return [f"  {each.label}: {each.text}" for each in facts]


def _choose(label: str, options: Mapping[str, str], usual: str) -> str:
    """By its number, or by its key, which stays the same for scripts."""
    is_plain = all(key == text for key, text in options.items())
    by_number = {} if is_plain else {str(number): key for number, key in enumerate(options, 1)}
    for number, key in by_number.items():
        say(f"  {number:>2}  {options[key]}" + (f"  ({key})" if key else ""))
    while True:
        shown = f"{label} ({', '.join(options)})" if is_plain else label
        typed = _read(f"{shown} [{usual}]" if usual else shown).strip() or usual
        if (chosen := by_number.get(typed, typed)) in options:
            return chosen
        _object(f"{label}: {_('Choose one of the options.')}")


def _confirm(label: str, usual: bool) -> bool:
    keys = _("Y/n") if usual else _("y/N")
    while True:
        typed = _read(f"{label}? [{keys}]").strip().lower()
        if typed in ("", "y", "yes", "j", "ja", "n", "no", "nein"):
            return typed[0] != "n" if typed else usual
        _object(f"{label}: {_('Choose one of the options.')}")


def _object(text: str) -> None:
    if not sys.stdin.isatty():
        raise InputError(text)
    say(text)


def read_secret(label: str) -> str:
    if not sys.stdin.isatty():
        return _read(label)
    try:
        return getpass.getpass(f"{label}: ", sys.stderr)
    except EOFError:
        raise _ended(label) from None


def _read(label: str) -> str:
    print(f"{label}: ", end="" if sys.stdin.isatty() else "\n", file=sys.stderr, flush=True)
    if not (line := sys.stdin.buffer.readline(2**16)):
        raise _ended(label)
    return line.decode("utf-8-sig", errors="replace").rstrip("\r\n")


def _ended(label: str) -> InputError:
    return InputError(f"the input ended at: {label}; finished steps are kept")


def say(*texts: str) -> None:
    for text in texts:
        for line in text.split("\n"):
            print(textwrap.fill(line, 100, subsequent_indent="  ", break_long_words=False), file=sys.stderr)
