import re
from collections import defaultdict

import pytest
from babel.messages.extract import DEFAULT_KEYWORDS, extract_from_file
from babel.messages.pofile import read_po
from jinja2.nodes import TemplateData

from steuerbox_web.pages import environment
from tests.support import ROOT

SOURCES = {
    "python": [
        path for name in ("web", "steuerbox", "emt_backend", "clslab") for path in (ROOT / name).rglob("*.py")
    ],
    "jinja2.ext:babel_extract": list((ROOT / "web" / "templates").rglob("*.html")),
}


def as_tuple(texts):
    return tuple(text for text in texts if text) if isinstance(texts, tuple | list) else (texts,)


def placeholders(text):
    return set(re.findall(r"%(?:\(\w+\)\w)?", text.replace("%%", "")))


@pytest.fixture(scope="module")
def german():
    entries = defaultdict(dict)
    for path in (ROOT / "web" / "locale" / "de").glob("*.po"):
        with path.open("rb") as file:
            for message in read_po(file, locale="de", abort_invalid=True):
                if message.id and not message.fuzzy and all(as_tuple(message.string)):
                    entries[message.context, as_tuple(message.id)][path.name] = as_tuple(message.string)
    return entries


def test_every_marked_text_is_translated(german):
    used = {
        (context, as_tuple(text)): f"{path.relative_to(ROOT)}:{line}"
        for method, paths in SOURCES.items()
        for path in paths
        if re.search(r"_\(|gettext|trans", path.read_text())
        for line, text, _, context in extract_from_file(
            method, path, DEFAULT_KEYWORDS, options={"silent": "no"}
        )
    }
    assert (None, ("Log in",)) in used
    assert [f"{place}: {key[1][0]}" for key, place in used.items() if key not in german] == []


def test_areas_agree_on_a_text_that_they_share(german):
    """Where the same English needs different German, use pgettext."""
    assert {key: files for key, files in german.items() if len(set(files.values())) > 1} == {}


def test_translations_keep_their_placeholders(german):
    for (_, english), files in german.items():
        for texts in files.values():
            assert placeholders(texts[-1]) == placeholders(english[-1]), english
            assert "%" not in placeholders(texts[-1]), f"write a percent sign as %% in {english}"


def test_templates_hold_no_unmarked_words():
    for path in SOURCES["jinja2.ext:babel_extract"]:
        fixed = environment().parse(path.read_text()).find_all(TemplateData)
        markup = " ".join(node.data for node in fixed)
        text = re.sub(r"<code>.*?</code>|<[^>]*>|[\w-]+=\"[^\"]*\"|&\w+;", " ", markup, flags=re.DOTALL)
        # Units are short. The exceptions are markup outside its tag, or the same in German.
        assert set(re.findall(r"[A-Za-z][a-z]{3,}", text)) <= {"autofocus", "narrow", "Gateway"}, path
