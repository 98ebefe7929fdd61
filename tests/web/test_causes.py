import ast
import re

import pytest

from clscore.errors import InputError
from clscore.market.files import read_price_file
from steuerbox.doctor import path as doctor
from steuerbox_web.causes import cause, known_causes
from steuerbox_web.i18n import language
from tests.support import ROOT


@pytest.fixture(autouse=True)
def german():
    before = language.set("de")
    yield
    language.reset(before)


@pytest.mark.parametrize(
    ("english", "shown"),
    [
        ("garage: allows 16 A instead of 6 A", "garage: erlaubt 16 A statt 6 A"),
        (
            "pv: unit 1 at 10.0.0.7:502 refuses register 40: no such register",
            "pv: Gerät 1 unter 10.0.0.7:502 verweigert Register 40: Register nicht vorhanden",
        ),
        ("answers 401 Unauthorized; check the token", "antwortet mit 401 Unauthorized; Token prüfen"),
        ("the station reports the fault {0} %s", "Die Wallbox meldet die Störung {0} %s"),
        ("something new: never seen", "something new: never seen"),
        (": " * 299, ": " * 299),
    ],
)
def test_a_cause_is_translated_as_far_as_it_is_known(english, shown):
    assert cause(english) == shown
    language.set("en")
    assert cause(english) == english


def test_all_of_the_doctors_advice_is_german():
    for advice in [*doctor._ADVICE.values(), doctor._UNANSWERED, doctor._NOT_ENROLLED, doctor._NO_BROKER]:
        for text in filter(None, [advice.todo, advice.ask_gwa]):
            assert not re.search(r"\b(the|is|and|or)\b", cause(text)), text


def test_a_price_files_error_is_german(tmp_path):
    (path := tmp_path / "a.csv").write_text("time,EUR/MWh\n2026-01-05T10:07Z,50\n2026-01-05T11:07Z,50\n")
    with pytest.raises(InputError) as refusal:
        read_price_file(path)
    assert cause(str(refusal.value)).endswith("Zeile 2: Die Zeit muss auf einer vollen Viertelstunde liegen")


def test_each_known_cause_is_still_worded_so_in_the_source():
    files = [path for name in ("clscore", "steuerbox") for path in (ROOT / name).rglob("*.py")]
    nodes = [node for path in files for node in ast.walk(ast.parse(path.read_text()))]
    source = "\n".join(str(node.value) for node in nodes if isinstance(node, ast.Constant))
    for parts, translation in known_causes("de"):
        assert [part for part in parts if part.strip(" ;:?") not in source] == []
        assert translation.count("{}") == len(parts) - 1, parts
