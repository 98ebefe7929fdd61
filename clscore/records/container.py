"""The XML file that the Transparenzsoftware opens, and bare records one to a line."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple
from xml.etree import ElementTree
from xml.sax.saxutils import escape

from clscore.errors import InputError
from clscore.files import decode_text

MAX_FILE_BYTES = 128 * 2**20

_DECLARATION = re.compile(r"\A<\?xml[^>]*>")


class Entry(NamedTuple):
    record: str
    key: str | None = None
    """As the file gives it, which proves nothing about its origin."""


def read_entries(data: bytes, source: str) -> list[Entry]:
    # Editors change the encoding and leave the declaration, so the bytes count for more than it does.
    text = decode_text(data, source).strip()
    if text.startswith("OCMF|"):
        entries = [Entry(record) for record in re.split(r"\n\s*(?=OCMF\|)", text)]
    else:
        entries = list(_from_xml(_DECLARATION.sub("", text), source))
    if not entries:
        raise InputError(f"{source}: holds no OCMF record")
    return entries


def _from_xml(text: str, source: str) -> Iterator[Entry]:
    if "<!DOCTYPE" in text:
        raise InputError(f"{source}: has a document type declaration, which a file of records never needs")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{source}: is neither OCMF nor well-formed XML: {error}") from None
    for value in root.iter():
        if len(value) and _name(value) == "value":
            parts = {_name(part): part for part in value}
            signed, key = parts.get("signedData"), parts.get("publicKey")
            if signed is not None and signed.get("format", "OCMF").upper() == "OCMF":
                yield Entry(signed.text or "", None if key is None else (key.text or "").strip() or None)


def _name(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def write_container(entries: Iterable[Entry]) -> str:
    """Without a namespace, which the Transparenzsoftware cannot read."""
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', "<values>"]
    for record, key in entries:
        signed = escape(record, {"\r": "&#13;"})
        lines += ["  <value>", f'    <signedData format="OCMF" encoding="plain">{signed}</signedData>']
        if key is not None:
            lines.append(f'    <publicKey encoding="hex">{escape(key)}</publicKey>')
        lines.append("  </value>")
    return "\n".join([*lines, "</values>", ""])
