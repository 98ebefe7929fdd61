"""A statement as CSV, and whether one that a customer was given follows from the records."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal

from clscore.csv_export import Cell, CsvStyle
from clscore.errors import InputError
from clscore.market.tariff import MarketPrice, Versions
from clscore.records.audit import Audit
from clscore.records.findings import Finding, Kind
from clscore.records.statement import Month, Prices, Statement, make_statement
from clscore.tables.cells import is_blank
from clscore.tables.table import Table, heading_key, parse_table
from clscore.times import BERLIN, from_wall_clock

MAX_STATEMENT_BYTES = 32 * 2**20
_COLUMNS = (
    *("row", "start", "driver", "charge_point", "page", "register", "kwh"),
    *("market", "market_eur_per_mwh", "eur_per_kwh", "eur", "marks"),
)
_NEEDED = ("row", "start", "driver", "kwh", "market", "market_eur_per_mwh", "eur")
_ONE_DRIVER = "id:"
# A spreadsheet saves the digits that it shows.
_ROUNDING = Decimal("0.005")
_MOST_FINDINGS = 20


def statement_csv(statement: Statement, style: CsvStyle) -> str:
    return style.header(_COLUMNS) + style.rows(
        [row.get(name) for name in _COLUMNS] for row in _rows(statement)
    )


def _rows(statement: Statement) -> Iterator[dict[str, Cell]]:
    for priced in statement.charges:
        first = priced.charge.first
        about: dict[str, Cell] = {"driver": first.text("ID"), "charge_point": first.text("CI")}
        about |= {"page": priced.page, "marks": " ".join(priced.marks)}
        if not priced.is_billable:
            yield about | {"row": "not-billable", "start": priced.charge.readings[0].at}
        for line in priced.lines:
            row = about | {
                "row": "energy",
                "start": line.start,
                "kwh": _places(line.kwh),
                "eur": _places(line.eur),
            }
            if line.rate:
                row |= {"register": line.rate.register, "eur_per_kwh": _places(line.rate.eur_per_kwh)}
            if line.market:
                kind = "retail" if line.market.retail else "spot"
                row |= {"market": kind, "market_eur_per_mwh": _places(line.market.eur_per_mwh)}
            yield row
    start = statement.month.span[0] if statement.month else None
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
class StatedRow:
    """What a statement says."""

    month: Month
    driver: str | None
    total_eur: Decimal
    quarters: dict[datetime, tuple[Decimal, Decimal, int]]
    """Energy, amount, and the number of rows."""
    prices: Prices


def read_claim(data: bytes, source: str) -> StatedRow:
    wanted = set(map(heading_key, _NEEDED))
    expected = f"a statement, with the columns {', '.join(_NEEDED)}"
    table = parse_table(data, source, lambda cells: wanted <= set(map(heading_key, cells)), expected)
    at = {name: table.column(name) or 0 for name in _NEEDED}
    rows = zip(
        table.rows,
        _starts(table, at["start"]),
        *(table.numbers(at[name]) for name in ("kwh", "market_eur_per_mwh", "eur")),
        strict=True,
    )
    quarters: dict[datetime, tuple[Decimal, Decimal, int]] = {}
    prices: dict[datetime, MarketPrice] = {}
    totals = []
    for (line, cells), start, kwh, eur_per_mwh, eur in rows:
        kind = cells[at["row"]].lower()
        if kind == "total" and start and eur is not None:
            driver = "" if is_blank(cells[at["driver"]]) else cells[at["driver"]]
            totals.append((Month.of(start), driver.removeprefix(_ONE_DRIVER) if driver else None, eur))
        elif kind == "energy" and start and kwh is not None:
            held = quarters.get(start, (Decimal(0), Decimal(0), 0))
            quarters[start] = held[0] + kwh, held[1] + (eur or 0), held[2] + 1
            if eur_per_mwh is not None:
                prices.setdefault(start, MarketPrice(eur_per_mwh, cells[at["market"]].lower() == "retail"))
        elif kind in ("total", "energy"):
            raise table.error(line, "lacks its start, its energy or its amount")
        elif kind not in ("base", "not-billable"):
            raise table.error(line, "row must be energy, not-billable, base or total")
    if len(totals) != 1:
        raise InputError(f"{source}: has {len(totals)} rows named total, and a statement has one")
    return StatedRow(*totals[0], quarters, prices)


def _starts(table: Table, column: int) -> Iterator[datetime | None]:
    for (line, _), moment in zip(table.rows, table.moments(column), strict=True):
        if moment is not None and moment.tzinfo is None:
            if len({moment.replace(tzinfo=BERLIN, fold=fold).utcoffset() for fold in (0, 1)}) > 1:
                raise table.error(line, "start lies in the hour of a clock change; give its offset")
            moment = from_wall_clock(moment)
        yield moment and moment.astimezone(UTC)


def check_claim(checked: Audit, claim: StatedRow, tariff: Versions, prices: Prices | None) -> Statement:
    """Adds what differs to the findings, and returns the statement as it should be."""
    right = make_statement(
        checked, tariff, claim.prices if prices is None else prices, claim.month, claim.driver
    )
    if prices is None and any(terms.energy == "spot" for terms in tariff):
        text = "the exchange's prices come from the statement itself; give a price file to check them too"
        checked.notes.append(Finding(Kind.PRICES_FROM_STATEMENT, None, text))
    due: dict[datetime, tuple[Decimal, Decimal]] = defaultdict(lambda: (Decimal(0), Decimal(0)))
    for line in right.lines:
        due[line.start] = due[line.start][0] + line.kwh, due[line.start][1] + (line.eur or 0)
    texts = []
    if claim.total_eur != right.total_eur:
        texts.append(
            f"the statement asks for {claim.total_eur:.2f} EUR, and the records give {right.total_eur} EUR"
        )
    for start in sorted(due.keys() | claim.quarters.keys()):
        (kwh, eur), (said_kwh, said_eur, count) = (
            due[start],
            claim.quarters.get(start, (Decimal(0), Decimal(0), 0)),
        )
        if max(abs(said_kwh - kwh), abs(said_eur - eur)) > _ROUNDING * count:
            texts.append(
                f"for the quarter-hour from {start.astimezone(BERLIN):%Y-%m-%d %H:%M %Z} the statement has "
                f"{said_kwh:.4f} kWh for {said_eur:.4f} EUR, "
                f"and the records give {kwh:.4f} kWh for {eur:.4f} EUR"
            )
    checked.findings += [Finding(Kind.STATEMENT_DIFFERS, None, text) for text in texts[:_MOST_FINDINGS]]
    return right
