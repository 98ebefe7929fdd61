"""Writes CSV that is safe to open in a spreadsheet: text never becomes a formula."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal

from clscore.times import BERLIN

Cell = str | bool | int | float | Decimal | datetime | None

# Also after a separator, since a spreadsheet that expects another one splits the cell there.
_FORMULA = re.compile(r"""(^|[,;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])|^(?=[\t\r])""")


@dataclass(frozen=True)
class CsvStyle:
    separator: str = ","
    decimal_mark: str = "."
    start: str = ""
    """Excel takes a file as UTF-8 only if it begins with a byte order mark."""

    @classmethod
    def for_spreadsheet(cls, language: str | None) -> "CsvStyle":
        """Without a language, the plain style that programs expect."""
        if language is None:
            return cls()
        return cls(";", ",", "\ufeff") if language == "de" else cls(start="\ufeff")

    def header(self, names: Sequence[str]) -> str:
        return self.start + self.rows([names])

    def rows(self, rows: Iterable[Sequence[Cell]]) -> str:
        """Call it again for each further batch. Times are on German clocks, with their offset."""
        text = io.StringIO()
        csv.writer(text, delimiter=self.separator).writerows(map(self._cell, row) for row in rows)
        return text.getvalue()

    def _cell(self, value: Cell) -> str:
        match value:
            case None:
                return ""
            case str():
                return _FORMULA.sub(r"\g<0>'", value.replace("\0", ""))
            case bool():
                return str(value).lower()
            case datetime():
                return value.astimezone(BERLIN).isoformat(timespec="seconds")
        # A Decimal keeps its places, since they are those of a bill.
        number = Decimal(repr(value)).normalize() if isinstance(value, float) else Decimal(value)
        return f"{number:f}".replace(".", self.decimal_mark)
