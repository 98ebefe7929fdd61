"""Finds a table in a file, and reads its columns. Every failure is an InputError with file and line."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from pathlib import Path

from clscore.causes import Cause, at_line
from clscore.errors import InputError
from clscore.files import decode_text, read_bytes
from clscore.tables.cells import MOST_TITLE_ROWS, CellError, IsHeader, Row, quoted
from clscore.tables.delimited import delimited_rows
from clscore.tables.moments import parse_moments
from clscore.tables.numbers import parse_numbers
from clscore.tables.workbook import workbook_sheets


def heading_key(heading: str) -> str:
    """Only letters and digits, in lower case and without accents: `Box-ID` and `box_id` are the same."""
    return re.sub("[^a-z0-9]", "", unicodedata.normalize("NFKD", heading[:200].casefold()))


@dataclass(frozen=True)
class Table:
    source: str
    titles: list[Row]
    """What stands above the header."""
    header_line: int
    header: list[str]
    rows: list[Row]
    """Without empty rows and repeated headers. Each has as many cells as the header."""

    def column(self, *names: str) -> int | None:
        """The column with the first of these headings that the table has."""
        keys = [heading_key(heading) for heading in self.header]
        for name in names:
            if keys.count(key := heading_key(name)) > 1:
                raise self.error(self.header_line, f"has two columns named {name}; remove one")
            if key in keys:
                return keys.index(key)
        return None

    def cells(self, column: int) -> list[str]:
        return [cells[column] for _, cells in self.rows]

    def numbers(self, column: int, decimal_mark: str | None = None) -> list[Decimal | None]:
        """One for each row; see `parse_numbers`."""
        with self.reading(column):
            return parse_numbers(self.cells(column), decimal_mark)

    def moments(self, column: int, *, day_first: bool | None = None) -> list[datetime | None]:
        """One for each row; see `parse_moments`."""
        with self.reading(column):
            return parse_moments(self.cells(column), day_first=day_first)

    @contextmanager
    def reading(self, column: int) -> Iterator[None]:
        """Gives a CellError its line and heading."""
        try:
            yield
        except CellError as error:
            name = quoted(self.header[column])[1:-1] or f"column {column + 1}"
            cause = Cause("table.in-column", "{column} {cause}", column=name, cause=error)
            raise self.error(self.rows[error.index][0], cause) from None

    def error(self, line: int, cause: str) -> InputError:
        return InputError(at_line(self.source, line, cause))


def read_table(path: Path, max_bytes: int, is_header: IsHeader, expected: str) -> Table:
    return parse_table(read_bytes(path, max_bytes), str(path), is_header, expected)


def parse_table(data: bytes, source: str, is_header: IsHeader, expected: str) -> Table:
    """The header is the first row that `is_header` accepts; `expected` describes it to the user."""
    return parse_tables(data, source, is_header, expected, only_one=True)[0]


def parse_tables(
    data: bytes, source: str, is_header: IsHeader, expected: str, *, only_one: bool = False
) -> list[Table]:
    """One for each sheet that has such a header, and never none."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source}: is an xls file or has a password; save it as xlsx or CSV, without one")
    if data.startswith(b"PK\x03\x04"):
        sheets = {name: _from_header(rows, source, is_header) for name, rows in workbook_sheets(data, source)}
    else:
        sheets = {"": delimited_rows(decode_text(data, source), source, is_header)}
    found = {name: parts for name, parts in sheets.items() if parts}
    if not found:
        cause = Cause("table.no-header", "no header found; expected {expected}", expected=expected)
        raise InputError(at_line(source, 1, cause))
    if only_one and len(found) > 1:
        raise InputError(
            f"{source}: the sheets {' and '.join(map(quoted, found))} each hold a table; keep one"
        )
    return [
        _table(f"{source}, sheet {quoted(name)}" if len(sheets) > 1 else source, *parts)
        for name, parts in found.items()
    ]


def _from_header(rows: list[Row], source: str, is_header: IsHeader) -> tuple[list[Row], list[Row]] | None:
    if rows and all(len(cells) == 1 for _, cells in rows) and rows[-1][0] < 2 * len(rows) + MOST_TITLE_ROWS:
        # A CSV file that was opened with the wrong separator.
        lines = {line: cells[0] for line, cells in rows}
        text = "\n".join(lines.get(line, "") for line in range(1, rows[-1][0] + 1))
        return delimited_rows(text, source, is_header)
    for index, (_, cells) in enumerate(rows[:MOST_TITLE_ROWS]):
        if is_header(cells):
            return rows[:index], rows[index:]
    return None


def _table(source: str, titles: list[Row], rows: Sequence[Row]) -> Table:
    header_line, header = rows[0]
    width = len(header)
    table = Table(source, titles, header_line, header, [])
    for line, cells in rows[1:]:
        if len(cells) != width:
            if any(cells[width:]):
                cause = f"has {len(cells)} cells, the header {width}; is a separator inside a value?"
                raise table.error(line, cause)
            cells = cells[:width] + [""] * (width - len(cells))
        if cells != header:
            table.rows.append((line, cells))
    return table
