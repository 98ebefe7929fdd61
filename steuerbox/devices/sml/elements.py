"""Decodes SML's type-length-value elements."""

from dataclasses import dataclass

_DEEPEST = 12
_BYTES, _BOOLEAN, _SIGNED, _UNSIGNED, _LIST = 0, 4, 5, 6, 7


class SmlError(Exception):
    """The content is not SML, although its checksum is right."""


@dataclass(frozen=True)
class Integer:
    """Keeps its bytes, as some meters tag them wrongly."""

    raw: bytes
    is_signed: bool

    def __int__(self) -> int:
        return int.from_bytes(self.raw, "big", signed=self.is_signed)


Element = bytes | Integer | list["Element"] | None


def elements_of(content: bytes) -> list[Element]:
    found, at = [], 0
    try:
        while at < len(content):
            element, at = _element(content, at, 0)
            found.append(element)
    except IndexError:
        raise SmlError("an element runs past the end of its frame") from None
    return found


def _element(content: bytes, start: int, depth: int) -> tuple[Element, int]:
    if content[start] in (0, 1):  # Padding, the end of a message, or a value that is left out.
        return None, start + 1
    kind, length, at = content[start] >> 4 & 7, content[start] & 15, start + 1
    while content[at - 1] & 0x80 and at < start + 4:
        length, at = length << 4 | content[at] & 15, at + 1
    if kind == _LIST and depth < _DEEPEST:
        items = []
        for _ in range(length):
            item, at = _element(content, at, depth + 1)
            items.append(item)
        return items, at
    end = start + length
    if at <= end <= len(content):
        if kind == _BYTES:
            return content[at:end], end
        if kind in (_BOOLEAN, _SIGNED, _UNSIGNED) and end - at <= 8:
            return (Integer(content[at:end], kind == _SIGNED) if end > at else None), end
    raise SmlError(f"the element at byte {start} has no valid type or length")
