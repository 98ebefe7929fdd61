"""A column of numbers. Whether 1,234 has a decimal or a thousands mark, its other cells tell."""

import re
from collections.abc import Sequence
from decimal import Decimal

from clscore.causes import Cause
from clscore.tables.cells import CellError, StoredNumber, is_blank

_PLAIN = re.compile(r"[+-]?(?:\d{1,15}(?:([.,])\d{0,30})?|([.,])\d{1,30})(?:[eE][+-]?\d{1,2})?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3}){0,3}(?:(?!\1)([.,])\d{1,30})?", re.ASCII)
_TYPOGRAPHY = str.maketrans("−–\xa0\u202f\u2009’", "--   '")


def parse_numbers(cells: Sequence[str], decimal_mark: str | None = None) -> list[Decimal | None]:
    """None for an empty cell. `decimal_mark` decides where the column does not. Raises CellError."""
    numbers: list[Decimal | None] = []
    marks: set[str | None] = set()
    undecided: list[tuple[int, str]] = []
    for index, cell in enumerate(cells):
        text = cell if (plain := _PLAIN.fullmatch(cell)) else _undecorated(cell)
        number = None
        if isinstance(cell, StoredNumber) and plain:
            number = Decimal(cell)
        elif text[-4:-3] in ".," and _EITHER.fullmatch(text):
            undecided.append((index, text))
        elif plain := plain or _PLAIN.fullmatch(text):
            marks.add(plain[1] or plain[2])
            number = Decimal(text.replace(",", "."))
        elif grouped := _GROUPED.fullmatch(text):
            marks.add(grouped[2])
            number = Decimal(text.replace(grouped[1], "").replace(",", "."))
        elif not is_blank(text):
            raise CellError(index, Cause("table.not-a-number", "must be a number"), cell)
        numbers.append(number)
    marks = marks - {None} or {decimal_mark} - {None}
    for index, text in undecided:
        whole, fraction = re.sub("[.,]", "", text), text.replace(",", ".")
        if len(marks) != 1:
            raise CellError(index, f"could be {whole} or {fraction}0; write it as one of these", text)
        numbers[index] = Decimal(fraction if text[-4] in marks else whole)
    return numbers


def _undecorated(cell: str) -> str:
    """Without what a currency or accounting format adds."""
    text = cell.translate(_TYPOGRAPHY).removeprefix("'").replace("€", "").removesuffix("EUR").strip()
    if len(text) > 1 and text.endswith("-"):
        return f"-{text[:-1]}"
    if text.startswith("(") and text.endswith(")"):
        return f"-{text[1:-1].strip()}"
    return text.replace("- ", "-", 1)
