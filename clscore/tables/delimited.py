"""Text tables. The separator is the one under which a line reads as the header."""

import csv
import io
from collections.abc import Iterator
from itertools import islice

from clscore.causes import at_line
from clscore.errors import InputError
from clscore.tables.cells import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, MOST_TITLE_ROWS, IsHeader, Row, trimmed

_SEPARATORS = "\t;|,"
_LONGEST_HEADER = 20_000
_ODD = ("\ufeff", "\u200b", "\u200e", "\u200f", '="')


def delimited_rows(text: str, source: str, is_header: IsHeader) -> tuple[list[Row], list[Row]] | None:
    """The rows above the header, and those from the header on. None if no line is the header."""
    if text.count("\n") > MAX_ROWS:
        raise InputError(f"{source}: has more than the limit of {MAX_ROWS:,} lines")
    stream = io.StringIO(text)
    titles: list[Row] = []
    for number in range(1, 4 * MOST_TITLE_ROWS):
        offset = stream.tell()
        line = stream.readline()[:_LONGEST_HEADER]
        for wrapping, separator in _layouts(line):
            cells = _split(_split(line, wrapping)[0] if wrapping else line, separator)
            if is_header(cells):
                body = text[offset:]
                if body.count(separator) > MAX_CELLS:
                    raise InputError(f"{source}: has more than the limit of {MAX_CELLS:,} cells")
                if wrapping:
                    body = "\n".join(_unwrapped(each, wrapping) for each in body.split("\n"))
                return titles, list(_rows(body, separator, number, source))
        if line.strip():
            titles.append((number, [line.strip()]))
    return None


def _layouts(line: str) -> Iterator[tuple[str, str]]:
    """A spreadsheet that did not know the separator saves each line as one cell of its own."""
    present = [separator for separator in _SEPARATORS if separator in line]
    filled = {separator: sum(map(bool, _split(line, separator))) for separator in present}
    for separator in sorted(present, key=lambda separator: -filled[separator]):
        if filled[separator] > 1:
            yield "", separator
    for separator in present:
        for wrapping in _SEPARATORS:
            first, *rest = _split(line, wrapping)
            if not any(rest) and len(_split(first, separator)) > 1:
                yield wrapping, separator
    if line.strip():
        yield "", next(iter(present), "\t")


def _unwrapped(line: str, wrapping: str) -> str:
    # A decimal comma may have split the line where the spreadsheet expected its separator.
    cells = _split(line, wrapping)
    return wrapping.join(islice(cells, max((n for n, cell in enumerate(cells, 1) if cell), default=0)))


def _split(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = []
    return [_plain(cell) for cell in cells] or [""]


def _plain(cell: str) -> str:
    """Exports write ="007" to keep a spreadsheet from making a number of it."""
    cell = trimmed(cell)
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _rows(body: str, separator: str, first_line: int, source: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(body), delimiter=separator, skipinitialspace=True)
    clean = _plain if any(mark in body for mark in _ODD) else str.strip
    line = first_line
    try:
        for raw in reader:
            if len(raw) > MAX_COLUMNS and any(raw[MAX_COLUMNS:]):
                raise InputError(at_line(source, line, f"has more than the limit of {MAX_COLUMNS} columns"))
            cells = list(map(clean, raw[:MAX_COLUMNS]))
            if any(cells) and (line == first_line or not _is_remark(cells)):
                yield line, cells
            line = first_line + reader.line_num
    except csv.Error as error:
        raise InputError(
            at_line(source, line, f"not CSV; is a quotation mark left open? ({error})")
        ) from None


def _is_remark(cells: list[str]) -> bool:
    """A comment, or the fence around text that was copied from a chat."""
    return cells[0].startswith(("#", "```")) and not any(cells[1:2])
