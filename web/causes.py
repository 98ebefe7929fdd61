"""Puts the causes of faults into the reader's language, as far as locale/*/patterns.po knows them.

Drivers, the doctor and file readers word a cause once, in English, for logs, the API and the backend alike.
So it reaches a page as finished text, and is recognised by its fixed parts; `{}` stands for the rest.
"""

import re
from functools import cache
from typing import Any

from clscore.causes import coded
from steuerbox_web.catalogue import read_entries
from steuerbox_web.i18n import LOCALE_DIR, language, pgettext

_LONGEST = 600


@cache
def known_causes(code: str) -> list[tuple[list[str], str]]:
    """The fixed parts of each, and its translation. The most specific come first."""
    if not (path := LOCALE_DIR / code / "patterns.po").exists():
        return []
    known = [(each["msgid"].split("{}"), each["msgstr"]) for each in read_entries(path) if each["msgid"]]
    return sorted(known, key=lambda each: -sum(map(len, each[0])))


def _by_pattern(text: str) -> str:
    """What is not known stays as it is."""
    known = known_causes(language.get())
    if not known or len(text) > _LONGEST:
        return text
    for parts, translation in known:
        if all(part in text for part in parts) and (
            found := re.fullmatch("(.*?)".join(map(re.escape, parts)), text)
        ):
            return translation.format(*map(_by_pattern, found.groups()))
    place, colon, rest = text.partition(": ")
    return f"{_by_pattern(place)}: {_by_pattern(rest)}" if colon else text


def cause(text: str, stored: dict[str, Any] | None = None) -> str:
    """`stored` is the field beside a text that was sent or stored. Text without a code stays as it is."""
    if (parts := stored or coded(text)) is None:
        return _by_pattern(text)
    try:
        return _translated(parts)
    except KeyError:
        # English has no catalogue, and a box of another release may send other codes or parameters.
        return text


def _translated(parts: dict[str, Any]) -> str:
    code = parts["code"]
    if (wording := pgettext("cause", code)) == code:
        raise KeyError(code)
    return wording.format_map(
        {name: value if isinstance(value, str) else _translated(value) for name, value in parts.items()}
    )
