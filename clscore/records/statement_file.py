"""A statement as CSV, written and read."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal

from clscore.csv_export import Cell, CsvStyle
from clscore.errors import InputError
from clscore.market.tariff import MarketPrice
from clscore.records.statement import Month, Prices, Statement
from clscore.tables.cells import is_blank, quoted
from clscore.tables.table import Table, heading_key, parse_table
from clscore.tables.workbook import workbook_sheets
from clscore.times import BERLIN, from_wall_clock

MAX_STATEMENT_BYTES = 32 * 2**20
COLUMNS = (
    *("row", "start", "driver", "charge_point", "page", "register", "kwh"),
    *("market", "market_eur_per_mwh", "eur_per_kwh", "eur", "marks"),
)
_NEEDED = ("row", "start", "driver", "kwh", "market", "market_eur_per_mwh", "eur")
_NUMBERS = ("kwh", "market_eur_per_mwh", "eur_per_kwh", "eur")
_ONE_DRIVER = "id:"

Row = dict[str, Cell]


def statement_csv(statement: Statement, style: CsvStyle) -> str:
    return style.header(COLUMNS) + style.rows(
        [row.get(name) for name in COLUMNS] for row in statement_rows(statement)
    )


def statement_rows(statement: Statement) -> Iterator[Row]:
    for priced in statement.charges:
        first = priced.charge.first
        about: dict[str, Cell] = {"driver": first.text("ID"), "charge_point": first.text("CI")}
        about |= {"page": priced.page, "marks": " ".join(priced.marks)}
        if not priced.is_billable:
            yield about | {
                "row": "not-billable",
                "start": priced.start.astimezone(UTC).replace(microsecond=0),
            }
        for line in priced.lines:
            row = about | {
                "row": "energy",
                "start": line.start.astimezone(UTC),
                "kwh": _places(line.kwh),
                "eur": _places(line.eur),
            }
            if line.rate:
                row |= {"register": line.rate.register, "eur_per_kwh": _places(line.rate.eur_per_kwh)}
            if line.market:
                kind = "retail" if line.market.retail else "spot"
                row |= {"market": kind, "market_eur_per_mwh": _places(line.market.eur_per_mwh)}
            yield row
    start = statement.month.span[0].astimezone(UTC) if statement.month else None
    if statement.base_eur:
        yield {"row": "base", "start": start, "eur": statement.base_eur}
    # The prefix keeps a spreadsheet from taking the driver 007 for the number 7.
    driver = None if statement.driver is None else _ONE_DRIVER + statement.driver
    yield {
        "row": "total",
        "start": start,
        "driver": driver,
        "kwh": _places(statement.kwh),
        "eur": statement.total_eur,
    }


def _places(number: Decimal | None) -> Decimal | None:
    """All its digits, but never three places, which a reader could take for a thousands mark."""
    if number is None:
        return None
    number = number.normalize() + 0
    return number.quantize(Decimal("0.0001")) if number.as_tuple().exponent == -3 else number


@dataclass(frozen=True)
class Claim:
    """What a statement says."""

    month: Month
    driver: str | None
    total_eur: Decimal
    columns: list[str]
    rows: list[tuple[int, Row]]
    """Each with its line."""
    prices: Prices
    extra_columns: list[str]
    surroundings: list[str]
    """What the file holds beside the table."""


def read_claim(data: bytes, source: str) -> Claim:
    wanted = set(map(heading_key, _NEEDED))
    expected = f"a statement, with the columns {', '.join(_NEEDED)}"
    table = parse_table(data, source, lambda cells: wanted <= set(map(heading_key, cells)), expected)
    at = {name: column for name in COLUMNS if (column := table.column(name)) is not None}
    cells = zip(*(_cells(table, name, column) for name, column in at.items()), strict=True)
    rows = [(line, dict(zip(at, row, strict=True))) for (line, _), row in zip(table.rows, cells, strict=True)]
    prices: dict[datetime, MarketPrice] = {}
    totals = []
    for line, row in rows:
        match row:
            case {
                "row": "total",
                "start": datetime() as start,
                "eur": Decimal() as eur,
                "driver": str(named),
            }:
                driver = None if is_blank(named) else named.removeprefix(_ONE_DRIVER)
                row["driver"] = "" if driver is None else _ONE_DRIVER + driver
                totals.append((Month.of(start), driver, eur))
            case {"row": "energy", "start": datetime() as start, "kwh": Decimal()}:
                if isinstance(price := row["market_eur_per_mwh"], Decimal):
                    prices.setdefault(start, MarketPrice(price, row["market"] == "retail"))
            case {"row": "total" | "energy"}:
                raise table.error(line, "lacks its start, its energy or its amount")
            case _ if row["row"] not in ("base", "not-billable"):
                raise table.error(line, "row must be energy, not-billable, base or total")
    if len(totals) != 1:
        raise InputError(f"{source}: has {len(totals)} rows named total, and a statement has one")
    extra = [
        quoted(heading) if heading else f"column {column + 1}"
        for column, heading in enumerate(table.header)
        if column not in at.values() and not all(map(is_blank, table.cells(column)))
    ]
    return Claim(*totals[0], list(at), rows, prices, extra, list(_surroundings(table, data, source)))


def _cells(table: Table, name: str, column: int) -> Iterable[Cell]:
    if name == "start":
        return _starts(table, column)
    if name in _NUMBERS:
        return table.numbers(column)
    return map(str.lower, table.cells(column)) if name in ("row", "market") else table.cells(column)


def _surroundings(table: Table, data: bytes, source: str) -> Iterator[str]:
    if titles := [cell for _, cells in table.titles for cell in cells if cell]:
        yield f"the text above the header ({quoted(' '.join(titles))})"
    if table.source != source and sum(bool(rows) for _, rows in workbook_sheets(data, source)) > 1:
        yield "the workbook's other sheets"


def _starts(table: Table, column: int) -> Iterator[datetime | None]:
    for (line, _), moment in zip(table.rows, table.moments(column), strict=True):
        if moment is not None and moment.tzinfo is None:
            if len({moment.replace(tzinfo=BERLIN, fold=fold).utcoffset() for fold in (0, 1)}) > 1:
                raise table.error(line, "start lies in the hour of a clock change; give its offset")
            moment = from_wall_clock(moment)
        yield moment and moment.astimezone(UTC)
