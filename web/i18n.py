"""German and English. English is the source text; every file in locale/de/ adds to one German catalogue."""

import gettext
import re
from contextvars import ContextVar
from functools import cache
from pathlib import Path

from steuerbox_web.catalogue import Catalogue

LANGUAGES = {"de": "Deutsch", "en": "English"}
LOCALE_DIR = Path(__file__).parent / "locale"

language: ContextVar[str] = ContextVar("language", default="en")
"""The language of the request being answered."""

_ACCEPTED = re.compile(r"\b(de|en)\b[\w-]*\s*(?:;\s*q=([01](?:\.\d*)?))?")


def preferred_language(accept_language: str) -> str:
    offers = _ACCEPTED.findall(accept_language[:500].lower())
    return str(max(offers, key=lambda offer: float(offer[1] or 1))[0]) if offers else "en"


@cache
def _catalogue(code: str) -> gettext.NullTranslations:
    return Catalogue(sorted((LOCALE_DIR / code).glob("*.po")))


def translations() -> gettext.NullTranslations:
    return _catalogue(language.get())


def _(text: str, **values: object) -> str:
    """As in templates: `_("Ready at %(time)s", time=...)`. A percent sign is written %%."""
    return translations().gettext(text) % values


def ngettext(singular: str, plural: str, num: int, **values: object) -> str:
    return translations().ngettext(singular, plural, num) % {"num": num, **values}


def pgettext(context: str, text: str) -> str:
    return translations().pgettext(context, text)


def N_(text: str) -> str:
    """Marks a constant for translation; `_` translates it when it is shown."""
    return text
