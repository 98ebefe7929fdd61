import ast
import copy
import pickle
import re
from collections import defaultdict
from string import Formatter

import pytest
from markupsafe import escape

from clscore.causes import NO_ANSWER, at_place, clipped, coded, joined
from clscore.errors import Failure, InputError
from clscore.market.files import parse_prices
from clscore.messages.status import MOST_DEVICES, DeviceHealth, DeviceList
from clscore.times import utc_now
from steuerbox_web.catalogue import read_entries
from steuerbox_web.causes import cause
from steuerbox_web.i18n import LOCALE_DIR, language
from steuerbox_web.pages import environment
from tests.support import ROOT

SILENT = at_place("garage", NO_ANSWER)


@pytest.fixture(autouse=True)
def german():
    before = language.set("de")
    yield
    language.reset(before)


@pytest.fixture(scope="module")
def uses():
    """By code, each wording with the names of the parameters that it is given."""
    found = defaultdict(set)
    for name in ("clscore", "steuerbox", "emt_backend", "web", "clslab"):
        for path in (ROOT / name).rglob("*.py"):
            source = path.read_text()
            for node in ast.walk(ast.parse(source)) if "Cause(" in source else ():
                if isinstance(node, ast.Call) and ast.unparse(node.func) == "Cause":
                    assert all(isinstance(each, ast.Constant) for each in node.args), f"{path}:{node.lineno}"
                    code, wording = (each.value for each in node.args)
                    found[code].add((wording, frozenset(each.arg for each in node.keywords)))
    return found


def parameters(wording):
    fields = [field[1:] for field in Formatter().parse(wording) if field[1] is not None]
    assert all(name.isidentifier() and not spec and not conversion for name, spec, conversion in fields)
    return {name for name, _, _ in fields}


def test_a_code_has_one_wording(uses):
    assert {code: wordings for code, wordings in uses.items() if len(wordings) > 1} == {}


def test_the_catalogue_holds_the_codes_of_the_source_with_their_parameters(uses):
    entries = [each for each in read_entries(LOCALE_DIR / "de" / "causes.po") if each["msgid"]]
    assert {each["msgctxt"] for each in entries} == {"cause"}
    assert sorted(each["msgid"] for each in entries) == sorted(uses)
    for each in entries:
        for wording, given in uses[each["msgid"]]:
            assert each["msgstr"] and parameters(each["msgstr"]) == parameters(wording) == given, each
            assert not re.search(r"\b(the|is|and|or)\b", each["msgstr"]), each


def test_a_cause_is_english_text_and_german_on_a_german_page():
    both = joined([SILENT, "port 502"])
    assert (both, cause(both)) == ("garage: no answer; port 502", "garage: keine Antwort; port 502")
    language.set("en")
    assert cause(both) == "garage: no answer; port 502"


@pytest.mark.parametrize(
    "passage",
    [
        lambda text: str(Failure(text)),
        copy.deepcopy,
        lambda text: pickle.loads(pickle.dumps(text)),
        lambda text: clipped(text, len(text)),
    ],
    ids=["exception", "copy", "pickle", "clipped"],
)
def test_a_cause_keeps_its_code(passage):
    assert passage(SILENT) == "garage: no answer"
    assert coded(passage(SILENT)) == {"code": "at", "place": "garage", "cause": {"code": "no-answer"}}


@pytest.mark.parametrize(
    "stored",
    [
        None,
        {"code": "from.later"},
        {"code": "at", "place": "garage"},
        coded(SILENT) | {"cause": {"code": "x"}},
    ],
    ids=["no code", "unknown code", "missing parameter", "unknown inner code"],
)
def test_text_without_a_known_code_is_shown_as_it_is(stored):
    assert cause("garage: nothing heard", stored) == "garage: nothing heard"


def test_a_users_text_stays_text():
    name = "<b>{cause} {0.__class__} %s %(x)s</b>"
    page = environment().from_string("{{ text|cause }} {{ bare|cause(stored) }}")
    text = at_place(name, NO_ANSWER)
    shown = page.render(text=text, bare=text[:], stored=coded(text))
    assert shown == " ".join([f"{escape(name)}: keine Antwort"] * 2)


@pytest.mark.parametrize("bad", ["at", [1], {}, {"code": 1}, {"code": "at", "a": 1}, {"code": "x" * 600}])
def test_a_bad_code_does_not_cost_the_message(bad):
    device = DeviceHealth(kind="meter", name="m", online=False, problem="no answer", problem_cause=bad)
    assert (device.problem, device.problem_cause) == ("no answer", None)


def test_the_longest_list_of_devices_fits_into_a_message():
    longest = {"code": "x" * 589}
    device = DeviceHealth(
        kind="inverter", name="n" * 64, online=False, problem="ä" * 200, problem_cause=longest
    )
    sent = DeviceList(at=utc_now(), devices=[device] * MOST_DEVICES).encode()
    assert DeviceList.decode(sent).devices[-1].problem_cause == longest


@pytest.mark.parametrize(
    ("content", "shown"),
    [
        (
            "time,EUR/MWh\n2026-01-05T10:07Z,50\n2026-01-05T11:07Z,50\n",
            "a.csv, Zeile 2: Die Zeit muss auf einer vollen Viertelstunde liegen",
        ),
        (
            "time,EUR/MWh\n2026-01-05T10:00Z,no answer\n",
            "a.csv, Zeile 2: EUR/MWh muss eine Zahl sein (gefunden: 'no answer')",
        ),
        ("time,EUR/MWh\n", "a.csv: enthält unter der Kopfzeile keine Preise"),
    ],
)
def test_a_price_files_error_is_german(content, shown):
    with pytest.raises(InputError) as refusal:
        parse_prices(content.encode(), "a.csv")
    assert cause(str(refusal.value)) == shown
