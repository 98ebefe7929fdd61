"""Whether a statement that a customer was given follows from the records, cell by cell."""

from collections import defaultdict, deque
from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal

from clscore.csv_export import Cell
from clscore.market.tariff import Versions, terms_at
from clscore.records.audit import Audit
from clscore.records.findings import Finding, Kind
from clscore.records.statement import Prices, Statement, make_statement, months_of_undated
from clscore.records.statement_file import COLUMNS, Claim, Row, statement_rows
from clscore.tables.cells import is_blank, quoted
from clscore.times import BERLIN

_MARKET = ("market", "market_eur_per_mwh")
# A spreadsheet saves the digits that it shows, and keeps numbers in binary.
_COARSEST, _FINEST = Decimal("0.005"), Decimal("1e-9")
_MOST_FINDINGS = 20


def check_claim(checked: Audit, claim: Claim, tariff: Versions, prices: Prices | None) -> Statement:
    """Adds what differs to the findings, and returns the statement as it should be."""
    pages = {str(row["page"]).upper() for _, row in claim.rows} if "page" in claim.columns else None
    market = claim.prices if prices is None else prices
    right = make_statement(checked, tariff, market, claim.month, claim.driver, pages)
    texts = list(_differences(claim, list(statement_rows(right)), tariff))
    if len(texts) > _MOST_FINDINGS:
        texts[_MOST_FINDINGS:] = [f"the statement has {len(texts) - _MOST_FINDINGS} more differences"]
    if claim.total_eur != right.total_eur:
        asked = f"the statement asks for {claim.total_eur:f} EUR"
        texts.insert(0, f"{asked}, and the records give {right.total_eur} EUR")
    checked.findings += [Finding(Kind.STATEMENT_DIFFERS, None, text) for text in texts]
    if claim.extra_columns:
        text = f"the statement has columns that cannot be checked: {', '.join(claim.extra_columns)}"
        checked.findings.append(Finding(Kind.NOT_CHECKED, None, text))
    if prices is None and claim.prices:
        text = "the exchange's prices come from the statement itself; give a price file to check them too"
        checked.notes.append(Finding(Kind.PRICES_FROM_STATEMENT, None, text))
    if passed_over := list(_passed_over(checked, claim, right, market)):
        checked.notes.append(Finding(Kind.NOT_COMPARED, None, f"not checked: {'; '.join(passed_over)}"))
    return right


def _passed_over(checked: Audit, claim: Claim, right: Statement, market: Prices) -> Iterator[str]:
    yield from claim.surroundings
    if absent := [name for name in COLUMNS if name not in claim.columns]:
        yield f"the columns that the statement lacks ({', '.join(absent)})"
    if count := len(claim.prices.keys() - market.keys()):
        yield f"the exchange's prices of {count} quarter-hours that the price file lacks"
    months = months_of_undated(checked.charges)
    for priced in right.charges:
        if months.get(priced.charge.first.digest, claim.month) is None:
            yield f"the month of {priced.page}, since its clock was wrong and the record before it is absent"


def _differences(claim: Claim, due_rows: list[Row], tariff: Versions) -> Iterator[str]:
    def key(row: Row) -> tuple[object, ...]:
        page = str(row.get("page") or "") if "page" in claim.columns else ""
        minute = start.replace(second=0) if isinstance(start := row["start"], datetime) else None
        return row["row"], minute, "" if is_blank(page) else page.upper()

    places: dict[tuple[object, ...], deque[int]] = defaultdict(deque)
    for place, row in enumerate(due_rows):
        places[key(row)].append(place)
    known, last = set(places), -1
    for line, said in claim.rows:
        where = f"line {line} of the statement"
        if not (free := places[key(said)]):
            fault = "repeats an earlier row" if key(said) in known else "does not follow from the records"
            yield f"{where} ({_named(said)}) {fault}"
            continue
        due = due_rows[place := free.popleft()]
        if place < last:
            yield f"{where} ({_named(said)}) is out of order"
        last = place
        for name in claim.columns:
            if not _agrees(said[name], due.get(name)) and not _is_beside_the_point(name, said, due, tariff):
                stated, right = _shown(said[name]), _shown(due.get(name))
                yield f"{where} has {stated} as {name}, and the records give {right}"
    for place in sorted(place for free in places.values() for place in free):
        yield f"the statement lacks a row ({_named(due_rows[place])})"


def _is_beside_the_point(name: str, said: Row, due: Row, tariff: Versions) -> bool:
    """Under a fixed tariff, either side may lack the exchange's price."""
    if name not in _MARKET or said["row"] != "energy" or not isinstance(start := due["start"], datetime):
        return False
    terms = terms_at(tariff, start)
    is_absent = due.get("market") is None or (said[_MARKET[1]] is None and is_blank(str(said["market"])))
    return is_absent and terms is not None and terms.energy == "fixed"


def _agrees(said: Cell, due: Cell) -> bool:
    if isinstance(said, Decimal) and isinstance(due, Decimal):
        half_a_digit = Decimal(5).scaleb(int(said.as_tuple().exponent) - 1)
        return abs(said - due) <= max(_FINEST, min(_COARSEST, half_a_digit))
    if isinstance(said, str):
        # An apostrophe guards against formulas, and a spreadsheet takes the driver 007 for the number 7.
        text, right = (" ".join(str(each or "").replace("'", "").casefold().split()) for each in (said, due))
        if right.isdigit():
            return text in (right, right.lstrip("0") or "0")
        return text == right if right else is_blank(text)
    return said == due or (isinstance(due, datetime) and said == due.replace(second=0))


def _named(row: Row) -> str:
    return ", ".join(_shown(row[name]) for name in ("row", "page", "start") if row.get(name))


def _shown(cell: Cell) -> str:
    if isinstance(cell, datetime):
        return f"{cell.astimezone(BERLIN):%Y-%m-%d %H:%M %Z}"
    if isinstance(cell, Decimal):
        return f"{cell:f}"
    return quoted(str(cell)) if cell else "nothing"
