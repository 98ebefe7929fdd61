"""What the readers of CSV and xlsx hand over."""

import reprlib
from collections.abc import Callable

from clscore.causes import with_found

Row = tuple[int, list[str]]
"""The line that the user sees in their editor or spreadsheet, and its trimmed cells."""

IsHeader = Callable[[list[str]], bool]

MAX_ROWS = 1_100_000
MAX_COLUMNS = 256
MAX_CELLS = 10_000_000
MOST_TITLE_ROWS = 50

_NO_VALUE = frozenset(["", "-", "–", "—", "n/a", "n/e", "na", "#n/a", "#nv", "nan", "null", "none", "k.a."])
_shortened = reprlib.Repr()
_shortened.maxstring = 60


class StoredNumber(str):
    """A workbook's number. Unlike typed text, its dot is known to be the decimal mark."""


class CellError(ValueError):
    """The cell at this index of a column cannot be read."""

    def __init__(self, index: int, cause: str, cell: str) -> None:
        super().__init__(with_found(cause, quoted(cell)))
        self.index = index


def quoted(cell: str) -> str:
    return _shortened.repr(str(cell))


def is_blank(cell: str) -> bool:
    return len(cell) < 5 and cell.lower() in _NO_VALUE


def trimmed(cell: str) -> str:
    return cell.strip().strip("\ufeff\u200b\u200e\u200f")
