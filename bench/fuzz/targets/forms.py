"""What a browser sends. A form never raises; it collects a message for each wrong field."""

from collections.abc import Iterator
from typing import get_args

from bench.fuzz.target import NOW, as_text, target
from clscore.address import Address
from clscore.messages.eebus import parse_ski
from emt_backend.commands.form import KINDS, read_order
from emt_backend.prices.tariff_form import read_terms
from steuerbox.config.questions import Kind, Question
from steuerbox.model.charge_requests import DefaultRequest
from steuerbox.pages.charge_forms import read_default, read_request
from steuerbox.setup.questions import read_answer
from steuerbox_web.forms import Form
from steuerbox_web.i18n import preferred_language


class Refused(Exception):
    """The form is shown again with its messages."""


def _form(data: bytes) -> Form:
    return Form(dict(line.partition("=")[::2] for line in as_text(data).split("\n")))


def _fields(text: str) -> str:
    return text.replace(" ", "\n") + "\n"


def _refuse_if_wrong(form: Form) -> None:
    if form.errors:
        raise Refused(*form.errors.values())


def _wish_forms() -> Iterator[str]:
    usual = "vehicle=generic min_range_km=50 target_range_km=200,5 departure_time=07:30 automatic=on"
    yield _fields(f"mode=cost {usual} departure_day=2026-01-07 weekly=on departure_mon=7")
    yield _fields(f"mode=fast {usual} unit=percent soc_percent=20 target_percent=80")
    yield _fields(f"mode=solar {usual}")


@target(_wish_forms, Refused)
def wish_forms(data: bytes) -> None:
    once, default = _form(data), _form(data)
    read_request(once, ["generic"], NOW)
    read_default(default, ["generic"], DefaultRequest())
    _refuse_if_wrong(once)


def _command_forms() -> Iterator[str]:
    times = "start=2026-01-05T19:00 until=2026-01-05T21:00 from1=17:00 to1=20:00 mon=on minutes=5"
    for kind in KINDS:
        level = "state=yellow limit_kw=4,2 target=consumption level=power power_kw=4.2 levels=4;-;0"
        yield _fields(f"kind={kind} to=boxes boxes=a,b {level} {times}")
    yield _fields("kind=direct to=group:all party=market target=feed-in level=percent percent=60")


@target(_command_forms, Refused)
def command_forms(data: bytes) -> None:
    read_order(form := _form(data))
    _refuse_if_wrong(form)


def _tariff_forms() -> Iterator[str]:
    row = "name=low start=23:00 end=24:00 ct_per_kwh=0,81 months=10-3,5 mon=on"
    windows = " ".join(f"energy_windows-0-{field}" for field in row.split())
    terms = "name=Night valid_from=2026-02-01T00:00 vat_percent=19 base_eur_per_month=12.5"
    yield _fields(f"energy=fixed energy_ct_per_kwh=25 {terms} {windows}")


@target(_tariff_forms, Refused)
def tariff_forms(data: bytes) -> None:
    read_terms(form := _form(data), NOW)
    _refuse_if_wrong(form)


_ANSWERS = "address=192.0.2.1:502 place=/dev/ttyUSB0 number=1.234,5 whole=3 choice=1 lines=S1=17,S2:27 name=a"


@target(lambda: [_fields(_ANSWERS)], Refused)
def setup_forms(data: bytes) -> None:
    form = _form(data)
    for kind in get_args(Kind):
        read_answer(Question(kind, "Label", kind, required=False, options={1: "One"}), form)
    _refuse_if_wrong(form)


@target(lambda: ["[2001:db8::1%eth0]:1080", "emt.example:8883"], ValueError)
def addresses(data: bytes) -> None:
    address = Address.parse(as_text(data))
    assert Address.parse(str(address)) == address


@target(lambda: [f"SHIP;SKI:{'AB CD ' * 10};ID:pump;", "ab" * 20], ValueError)
def pairing_codes(data: bytes) -> None:
    assert len(parse_ski(as_text(data))) == 40


@target(lambda: ["de-DE,de;q=0.9,en;q=0.8"])
def languages(data: bytes) -> None:
    assert preferred_language(as_text(data)) in ("de", "en")
