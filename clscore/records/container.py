"""The XML file that the Transparenzsoftware opens, and bare records one to a line."""

import base64
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple
from xml.etree import ElementTree
from xml.sax.saxutils import escape, quoteattr

from clscore.errors import InputError
from clscore.files import decode_text
from clscore.garbage import without_garbage_collection

MAX_FILE_BYTES = 128 * 2**20
# Without a namespace, which the Transparenzsoftware cannot read.
CONTAINER_START = '<?xml version="1.0" encoding="UTF-8"?>\n<values>\n'
CONTAINER_END = "</values>\n"

_NOT_IN_XML = re.compile("[\\x00-\\x08\\x0b\\x0c\\x0e-\\x1f\\ufffe\\uffff]")
_REASON = re.compile(r'"TX"\s*:\s*"(\w)"')
_DECLARATION = re.compile(r"\A<\?xml[^>]*>")


class Entry(NamedTuple):
    record: str
    key: str | None = None
    """As the file gives it, which proves nothing about its origin."""
    transaction: str | None = None
    """For writing only: joins a begin and an end that stand in two records."""


@without_garbage_collection()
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
    return CONTAINER_START + "".join(map(container_value, entries)) + CONTAINER_END


def container_value(entry: Entry) -> str:
    reason = _REASON.search(entry.record) if entry.transaction else None
    attributes = ""
    if entry.transaction and reason and len(set(_REASON.findall(entry.record)) - {"C", "S", "T"}) == 1:
        context = "Transaction.Begin" if reason[1] == "B" else "Transaction.End"
        attributes = f' transactionId={quoteattr(entry.transaction)} context="{context}"'
    encoding, signed = "plain", escape(entry.record, {"\r": "&#13;"})
    if _NOT_IN_XML.search(signed):
        encoding, signed = "base64", base64.b64encode(entry.record.encode()).decode()
    key = "" if entry.key is None else f'    <publicKey encoding="hex">{escape(entry.key)}</publicKey>\n'
    data = f'    <signedData format="OCMF" encoding="{encoding}">{signed}</signedData>\n'
    return f"  <value{attributes}>\n{data}{key}  </value>\n"
