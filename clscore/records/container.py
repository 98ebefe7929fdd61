"""The XML file that the Transparenzsoftware opens, and bare records one to a line."""

import base64
import re
from collections import Counter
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
# Comments and processing instructions, which the parser drops.
_ASIDE = re.compile(r"<!--.*?(?:-->|\Z)|<\?.*?(?:\?>|\Z)", re.DOTALL)
_LEAVES = ("signedData", "publicKey")
# Some stations write transactionld, with an L.
_ATTRIBUTES = ("format", "encoding", "context", "transactionId", "transactionld")
_SCHEMA_HINT = "{http://www.w3.org/2001/XMLSchema-instance}"
_MOST_NAMED = 20


class Entry(NamedTuple):
    record: str
    key: str | None = None
    """As the file gives it, which proves nothing about its origin."""
    transaction: str | None = None
    """For writing only: joins a begin and an end that stand in two records."""
    unread: tuple[str, ...] = ()
    """On a file's last entry: whatever else the file holds."""


@without_garbage_collection()
def read_entries(data: bytes, source: str) -> list[Entry]:
    # Editors change the encoding and leave the declaration, so the bytes count for more than it does.
    text = decode_text(data, source).strip()
    if text.startswith("OCMF|"):
        entries = [Entry(record) for record in re.split(r"\n\s*(?=OCMF\|)", text)]
    else:
        entries = _from_xml(_DECLARATION.sub("", text), source)
    if not entries:
        raise InputError(f"{source}: holds no OCMF record")
    return entries


def _from_xml(text: str, source: str) -> list[Entry]:
    if "<!DOCTYPE" in text:
        raise InputError(f"{source}: has a document type declaration, which a file of records never needs")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{source}: is neither OCMF nor well-formed XML: {error}") from None
    entries, read, unread = [], {root}, Counter[str]()
    for value in (each for each in root.iter() if _name(each) == "value"):
        signed = next((part for part in value if _name(part) == "signedData" and _is_ocmf(part)), None)
        key = next((part for part in value if _name(part) == "publicKey"), None)
        read.update(part for part in (value, signed, key) if part is not None)
        if signed is not None:
            entries.append(
                Entry(signed.text or "", None if key is None else (key.text or "").strip() or None)
            )
        elif not any(_name(part) == "signedData" for part in value):
            unread["a value without signed data"] += 1
    for element in root.iter():
        unread.update(_unread_in(element) if element in read else [_described(element)])
    unread.update("a record in a comment" for aside in _ASIDE.findall(text) if "OCMF|" in aside)
    named = [what if count == 1 else f"{what} ({count} times)" for what, count in unread.items()]
    if len(named) > _MOST_NAMED:
        named[_MOST_NAMED:] = [f"{len(named) - _MOST_NAMED} more kinds of content"]
    if named and not entries:
        raise InputError(f"{source}: holds no OCMF record, but {named[0]}")
    return [*entries[:-1], entries[-1]._replace(unread=tuple(named))] if entries else []


def _is_ocmf(signed: ElementTree.Element) -> bool:
    return signed.get("format", "OCMF").strip().upper() == "OCMF"


def _described(element: ElementTree.Element) -> str:
    if (name := _name(element)) == "signedData" and not _is_ocmf(element):
        return f"signed data in the format {element.get('format')!r:.40}"
    if name in _LEAVES:
        return f"a {name} that is the second in its value, or stands outside one"
    return f"the element {name!r:.40}"


def _unread_in(element: ElementTree.Element) -> Iterator[str]:
    for name in element.attrib:
        if name not in _ATTRIBUTES and not name.startswith(_SCHEMA_HINT):
            yield f"the attribute {name!r:.40}"
    for text in (None if _name(element) in _LEAVES else element.text, *(part.tail for part in element)):
        if text and not text.isspace():
            yield f"the text {text.strip()!r:.40}"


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
