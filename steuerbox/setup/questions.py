"""The wizard's steps, and reading the answers to their questions."""

import re
import ssl
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from clscore.address import Address
from clscore.channel.certificates import MAX_FILE_BYTES
from clscore.channel.tls import parse_certificates
from clscore.errors import Failure, InputError
from steuerbox.config.questions import Question
from steuerbox.setup.draft import Draft
from steuerbox_web.forms import WHOLE_FORM, Form
from steuerbox_web.i18n import _

Values = dict[str, Any]

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")
_LINE = re.compile(r"([A-Za-z0-9_-]+) *[=:] *(\d{1,5})", re.ASCII)


class AnswerError(InputError):
    """About the answer to one question."""

    def __init__(self, key: str, text: str) -> None:
        super().__init__(text)
        self.key = key


class Fact(NamedTuple):
    label: str
    text: str
    is_code: bool = False


@dataclass(frozen=True)
class WizardStep:
    name: str
    title: str
    """Marked with `N_`, as is `intro`."""
    intro: str
    questions: Callable[[Draft], list[Question]]
    accept: Callable[[Draft, Values], Awaitable[None]]
    """Changes the draft; raises AnswerError or another Failure."""
    applies: Callable[[Draft], bool] = lambda draft: True
    facts: Callable[[Draft], list[Fact]] = lambda draft: []
    files: Callable[[Draft], dict[str, str]] = lambda draft: {}
    """To hand on, by name."""
    stay: str | None = None
    """Marked with `N_`. The label of a button that saves, and shows the step again with its new files."""


def prefilled(questions: Sequence[Question]) -> Form:
    return Form({each.key: _shown(each.value) for each in questions if each.kind != "secret"})


def _shown(value: object) -> object:
    if isinstance(value, Mapping):
        return ", ".join(f"{name}={line}" for name, line in value.items())
    return ", ".join(value) if isinstance(value, list | tuple) else value


def read_answers(questions: Sequence[Question], form: Form) -> Values:
    return {each.key: read_answer(each, form) if is_asked(each, form) else None for each in questions}


async def submit(step: WizardStep, draft: Draft, form: Form) -> bool:
    """Takes the answers if the whole configuration holds with them. Else the form says why not."""
    values, before = read_answers(step.questions(draft), form), draft.answers.model_copy(deep=True)
    if form.errors:
        return False
    try:
        await step.accept(draft, values)
        draft.checked()
    except Failure as failure:
        draft.answers = before
        _place_message(form, failure, values)
        return False
    return True


def _place_message(form: Form, failure: Failure, values: Values) -> None:
    if isinstance(failure, AnswerError):
        return form.reject(failure.key, str(failure))
    for line in str(failure).splitlines():
        place, _colon, cause = line.partition(": ")
        key = place.rpartition(".")[2]
        form.reject(*((key, cause) if values.get(key) is not None else (WHOLE_FORM, line)))


def as_pem(data: bytes, source: str) -> str:
    """The certificates of a PEM or DER file, and nothing else that it holds. Raises InputError."""
    if len(data) > MAX_FILE_BYTES // 16:
        raise InputError(f"{source}: too large for a certificate")
    return "".join(map(ssl.DER_cert_to_PEM_cert, parse_certificates(data, source)))


def is_asked(question: Question, form: Form) -> bool:
    return question.when is None or form.values.get(question.when[0]) in question.when[1]


def read_answer(question: Question, form: Form) -> object:
    """None if it is empty, or wrong; the form then holds the message."""
    key, required = question.key, question.required
    match question.kind:
        case "flag":
            return form.flag(key)
        case "choice":
            by_text = {str(option): option for option in question.options}
            form.values.setdefault(key, "")
            return by_text.get(form.choice(key, by_text) or "")
        case "number" | "whole":
            number = form.number(key, *question.bounds, required=required)
            if number is not None and question.kind == "whole" and not number.is_integer():
                form.reject(key, _("Enter a whole number."))
            return int(number) if number is not None and number.is_integer() else number
        case "secret":  # as typed, since the login does not trim it either
            return form.text(key, longest=2000, required=required) and form.values[key]
        case "certificate":
            return _certificates(question, form)
    text = form.text(key, longest=500, required=required)
    return text and _parsed(question, form, text)


def _parsed(question: Question, form: Form, text: str) -> object:
    parts = [part.strip() for part in re.split("[,;]", text) if part.strip()]
    if question.kind == "names":
        return parts
    if question.kind == "lines":
        lines = {each[1]: int(each[2]) for each in map(_LINE.fullmatch, parts) if each}
        if len(lines) != len(parts):
            form.reject(question.key, _("Write each name once, with its number: S1=17, S2=27"))
        return lines
    if question.kind == "place" and text.startswith("/"):
        return text
    if question.kind == "name" and not _NAME.fullmatch(text):
        form.reject(question.key, _("Use letters without umlauts, digits, - and _, and no spaces."))
    if question.kind in ("address", "place"):
        try:
            Address.parse(text, default_port=1)
        except ValueError:
            form.reject(question.key, _("Enter an address such as 192.168.1.20 or 192.168.1.20:502."))
    return text


def _certificates(question: Question, form: Form) -> str | None:
    if not (text := form.values.get(question.key, "").strip()):
        return form.text(question.key, required=question.required)
    try:
        return as_pem(text.encode(errors="replace"), question.label)
    except InputError as error:
        form.reject(question.key, str(error))
        return None
