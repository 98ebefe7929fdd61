"""Our own price file: `start_utc,minutes,eur_per_mwh`, with rows like `2026-01-05T23:00Z,15,87.31`."""

import csv
import io
import re
import reprlib
from collections.abc import Iterator
from datetime import UTC, datetime
from decimal import ROUND_HALF_UP, Decimal
from itertools import pairwise

from clscore.errors import InputError
from clscore.market.series import QUARTER_S, RESOLUTIONS_MINUTES, PriceSeries

COLUMNS = ("start_utc", "minutes", "eur_per_mwh")
MAX_EUR_PER_MWH = 100_000

_MOST_TITLE_LINES = 20
_NUMBER = re.compile(r"[+-]?(\d{1,9}([.,]\d{0,20})?|[.,]\d{1,20})([eE][+-]?\d{1,2})?", re.ASCII)
_GROUPED_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")

Row = tuple[int, int, int]


def format_csv(series: PriceSeries) -> str:
    rows = (f"{price.start:%Y-%m-%dT%H:%MZ},{price.minutes},{price.eur_per_mwh}\n" for price in series)
    return ",".join(COLUMNS) + "\n" + "".join(rows)


def parse_csv(text: str, source: str) -> PriceSeries:
    """Rows may come in any order, and twice if they agree. An empty price leaves a gap."""
    lines: dict[Row, int] = {}
    for line, (start, minutes, price) in _records(text, source):
        try:
            if price:
                lines.setdefault((_start_s(start), _minutes(minutes), _cents(price)), line)
        except ValueError as error:
            raise InputError(f"{source}, line {line}: {error}") from None
    if not lines:
        raise InputError(f"{source}: has no prices below its header")
    for earlier, later in pairwise(sorted(lines)):
        if earlier[0] + earlier[1] * 60 > later[0]:
            first, second = sorted((lines[earlier], lines[later]))
            raise InputError(f"{source}, line {second}: its time overlaps line {first}; remove one of them")
    return PriceSeries.from_rows(lines)


def _records(text: str, source: str) -> Iterator[tuple[int, list[str]]]:
    """The line number and the three cells of each row, however a spreadsheet has arranged them."""
    stream = io.StringIO(text)
    header_line, delimiter, names = _find_header(stream, source)
    places = [names.index(column) for column in COLUMNS]
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True)
    try:
        for raw_cells in reader:
            cells = [cell.strip() for cell in raw_cells]
            if not any(cells) or cells[0].startswith("#"):
                continue
            line = header_line + reader.line_num
            if len(cells) <= max(places) or any(cells[len(names) :]):
                raise InputError(f"{source}, line {line}: has {len(cells)} cells, the header {len(names)}")
            yield line, [cells[place] for place in places]
    except csv.Error as error:
        raise InputError(f"{source}, line {header_line + reader.line_num}: not CSV: {error}") from None


def _find_header(stream: io.StringIO, source: str) -> tuple[int, str, list[str]]:
    for line in range(1, _MOST_TITLE_LINES + 1):
        heading = stream.readline()[:1000].lower()
        for delimiter in ",;\t|":
            names = [name.strip().strip('"').strip() for name in heading.split(delimiter)]
            if all(names.count(column) == 1 for column in COLUMNS):
                return line, delimiter, names
    raise InputError(f"{source}, line 1: not a price file; it must begin with {','.join(COLUMNS)}")


def _start_s(cell: str) -> int:
    try:
        start = datetime.fromisoformat(cell)
    except ValueError:
        start = None
    # A bare date is what a spreadsheet leaves of a time that it cut off.
    if start is None or ":" not in cell or not 1970 < start.year < 2199:
        raise ValueError(f"start_utc must be a time like 2026-01-05T23:00Z (found {reprlib.repr(cell)})")
    start_s = (start if start.tzinfo else start.replace(tzinfo=UTC)).timestamp()
    if start_s % QUARTER_S:
        raise ValueError(f"start_utc must be on a quarter-hour (found {reprlib.repr(cell)})")
    return int(start_s)


def _minutes(cell: str) -> int:
    minutes = _number(cell)
    if minutes is None or minutes not in RESOLUTIONS_MINUTES:
        raise ValueError(f"minutes must be 15, 30 or 60 (found {reprlib.repr(cell)})")
    return int(minutes)


def _cents(cell: str) -> int:
    price = _number(cell)
    if price is None or abs(price) > MAX_EUR_PER_MWH:
        raise ValueError(
            f"eur_per_mwh must be a number like 1087.31, without a thousands mark and within "
            f"±{MAX_EUR_PER_MWH} (found {reprlib.repr(cell)})"
        )
    return int((price * 100).to_integral_value(ROUND_HALF_UP))


def _number(cell: str) -> Decimal | None:
    cell = cell.replace("−", "-")
    if not _NUMBER.fullmatch(cell) or _GROUPED_OR_DECIMAL.fullmatch(cell):
        return None
    return Decimal(cell.replace(",", "."))
