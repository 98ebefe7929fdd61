"""Reads our .po files. Babel would too, but its locale data takes 5 MiB of a box's memory."""

import gettext
import json
from collections.abc import Iterable, Iterator
from pathlib import Path


class Catalogue(gettext.NullTranslations):
    """For languages with one plural, which is used for every number but 1."""

    def __init__(self, paths: Iterable[Path]) -> None:
        super().__init__()
        self._forms = {
            (entry.get("msgctxt"), entry["msgid"]): forms
            for path in paths
            for entry in read_entries(path)
            if entry.get("msgid") and all(forms := [entry[key] for key in entry if key.startswith("msgstr")])
        }

    def gettext(self, message: str) -> str:
        return self._forms.get((None, message), [message])[0]

    def pgettext(self, context: str, message: str) -> str:
        return self._forms.get((context, message), [message])[0]

    def ngettext(self, msgid1: str, msgid2: str, n: int) -> str:
        return self._forms.get((None, msgid1), [msgid1, msgid2])[0 if n == 1 else -1]


def read_entries(path: Path) -> Iterator[dict[str, str]]:
    """By keyword, such as msgid and msgstr. The header has an empty msgid."""
    entry: dict[str, str] = {}
    key = ""
    for line in map(str.strip, path.read_text(encoding="utf-8").split("\n")):
        if line.startswith("msg"):
            is_complete = key.startswith("msgstr")
            key, line = line.split(maxsplit=1)
            if is_complete and not key.startswith("msgstr"):
                yield entry
                entry = {}
        if line.startswith('"'):
            entry[key] = entry.get(key, "") + json.loads(line)
    yield entry
