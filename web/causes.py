"""Puts the causes of faults into the reader's language, as far as locale/*/causes.po knows them.

Drivers, the doctor and file readers word a cause once, in English, for logs, the API and the backend alike.
So it reaches a page as finished text, and is recognised by its fixed parts; `{}` stands for the rest.
"""

import re
from functools import cache

from steuerbox_web.catalogue import read_entries
from steuerbox_web.i18n import LOCALE_DIR, language

_LONGEST = 600


@cache
def known_causes(code: str) -> list[tuple[list[str], str]]:
    """The fixed parts of each, and its translation. The most specific come first."""
    if not (path := LOCALE_DIR / code / "causes.po").exists():
        return []
    known = [(each["msgid"].split("{}"), each["msgstr"]) for each in read_entries(path) if each["msgid"]]
    return sorted(known, key=lambda each: -sum(map(len, each[0])))


def cause(text: str) -> str:
    """What is not known stays as it is."""
    known = known_causes(language.get())
    if not known or len(text) > _LONGEST:
        return text
    for parts, translation in known:
        if all(part in text for part in parts) and (
            found := re.fullmatch("(.*?)".join(map(re.escape, parts)), text)
        ):
            return translation.format(*map(cause, found.groups()))
    place, colon, rest = text.partition(": ")
    return f"{cause(place)}: {cause(rest)}" if colon else text
