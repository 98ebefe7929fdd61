"""Questions and steps, the same for the browser and the terminal."""

import re
import ssl
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from clscore.address import Address
from clscore.channel.certificates import MAX_FILE_BYTES
from clscore.channel.tls import parse_certificates
from clscore.errors import Failure, InputError
from steuerbox.setup.draft import Draft
from steuerbox_web.forms import WHOLE_FORM, Form
from steuerbox_web.i18n import _

Values = dict[str, Any]
Kind = Literal[
    "text",
    "name",
    "address",
    "place",
    "number",
    "whole",
    "secret",
    "choice",
    "flag",
    "certificate",
    "names",
    "lines",
]
"""A place is an address or a serial port."""

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")
_LINE = re.compile(r"([A-Za-z0-9_-]+) *[=:] *(\d{1,5})", re.ASCII)


@dataclass(frozen=True)
class Question:
    key: str
    label: str
    kind: Kind = "text"
    value: object = None
    """The present answer, or the usual one."""
    hint: str | None = None
    unit: str | None = None
    required: bool = True
    options: Mapping[Any, str] = field(default_factory=dict)
    bounds: tuple[float, float] = (0, 1e9)
    when: tuple[str, Sequence[str]] | None = None
    """It is asked only if that earlier question has one of these answers."""
    advanced: bool = False

    def is_asked(self, form: Form) -> bool:
        return self.when is None or form.values.get(self.when[0]) in self.when[1]

    def read(self, form: Form) -> object:
        """None if it is empty, or wrong; the form then holds the message."""
        key, required = self.key, self.required
        match self.kind:
            case "flag":
                return form.flag(key)
            case "choice":
                by_text = {str(option): option for option in self.options}
                form.values.setdefault(key, "")
                return by_text.get(form.choice(key, by_text) or "")
            case "number" | "whole":
                number = form.number(key, *self.bounds, required=required)
                if number is not None and self.kind == "whole" and not number.is_integer():
                    form.reject(key, _("Enter a whole number."))
                return int(number) if number is not None and number.is_integer() else number
            case "secret":  # as typed, since the login does not trim it either
                return form.text(key, longest=2000, required=required) and form.values[key]
            case "certificate":
                return self._certificates(form)
        text = form.text(key, longest=500, required=required)
        return text and self._parsed(form, text)

    def _parsed(self, form: Form, text: str) -> object:
        parts = [part.strip() for part in re.split("[,;]", text) if part.strip()]
        if self.kind == "names":
            return parts
        if self.kind == "lines":
            lines = {each[1]: int(each[2]) for each in map(_LINE.fullmatch, parts) if each}
            if len(lines) != len(parts):
                form.reject(self.key, _("Write each name once, with its number: S1=17, S2=27"))
            return lines
        if self.kind == "place" and text.startswith("/"):
            return text
        if self.kind == "name" and not _NAME.fullmatch(text):
            form.reject(self.key, _("Use letters without umlauts, digits, - and _, and no spaces."))
        if self.kind in ("address", "place"):
            try:
                Address.parse(text, default_port=1)
            except ValueError:
                form.reject(self.key, _("Enter an address such as 192.168.1.20 or 192.168.1.20:502."))
        return text

    def _certificates(self, form: Form) -> str | None:
        if not (text := form.values.get(self.key, "").strip()):
            return form.text(self.key, required=self.required)
        try:
            return as_pem(text.encode(errors="replace"), self.label)
        except InputError as error:
            form.reject(self.key, str(error))
            return None


def as_pem(data: bytes, source: str) -> str:
    """The certificates of a PEM or DER file, and nothing else that it holds. Raises InputError."""
    if len(data) > MAX_FILE_BYTES // 16:
        raise InputError(f"{source}: too large for a certificate")
    return "".join(map(ssl.DER_cert_to_PEM_cert, parse_certificates(data, source)))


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
    return {each.key: each.read(form) if each.is_asked(form) else None for each in questions}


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
