"""XML from strangers, read as a stream: no document type, hence no entities, and a limited depth."""

from collections.abc import Callable, Mapping
from xml.parsers import expat

from clscore.causes import at_line
from clscore.errors import InputError

_DEEPEST = 40

OnElement = Callable[[str, Mapping[str, str], int], None]
"""Gets the name without its namespace, the attributes and the line."""
OnEnd = Callable[[str, str], None]
"""Gets the name, and the text since the last tag."""


def walk_xml(document: bytes | str, source: str, on_start: OnElement, on_end: OnEnd) -> None:
    parser = expat.ParserCreate()
    parser.buffer_text = True
    text: list[str] = []
    depth = 0

    def start(name: str, attributes: Mapping[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > _DEEPEST:
            raise InputError(at_line(source, parser.CurrentLineNumber, "its XML is nested too deeply"))
        text.clear()
        on_start(name.rpartition(":")[2], attributes, parser.CurrentLineNumber)

    def end(name: str) -> None:
        nonlocal depth
        depth -= 1
        on_end(name.rpartition(":")[2], "".join(text))
        text.clear()

    def refuse_doctype(*_: object) -> None:
        raise InputError(at_line(source, parser.CurrentLineNumber, "XML with a DOCTYPE is not read"))

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = text.append
    parser.StartDoctypeDeclHandler = refuse_doctype
    try:
        parser.Parse(document, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(at_line(source, error.lineno, f"XML is damaged or cut off: {cause}")) from None
    except LookupError:
        raise InputError(at_line(source, 1, "its XML names an unknown encoding")) from None
