"""The unit of a table's prices, from its heading, its columns for unit and currency, and its titles."""

from collections.abc import Iterator
from decimal import Decimal

from clscore.causes import Cause
from clscore.market.formats.columns import CURRENCY_HEADINGS, UNIT_HEADINGS, PriceColumn
from clscore.market.formats.units import (
    CENT,
    EURO,
    KWH,
    MWH,
    UNITS,
    Unit,
    is_foreign,
    names_money,
    stated_unit,
)
from clscore.tables.cells import is_blank, quoted
from clscore.tables.table import Table, heading_key

# No day of spot prices in EUR/MWh stays below this, and none in EUR/kWh rises above it.
_LOW_FOR_MWH = 3
_ENERGINET_HEADINGS = ("spotpriceeur", "dayaheadpriceeur")


def table_factor(
    table: Table, column: PriceColumn, unit: str | None, prices: list[Decimal | None], warnings: list[str]
) -> Decimal:
    """To EUR/MWh."""
    stated = [_read(table, table.header_line, column.label), *_in_rows(table, prices)]
    if heading_key(column.label) in _ENERGINET_HEADINGS:
        stated.append(Unit(EURO, MWH))
    if None in (known := _combined(table, stated)):
        titles = [(line, " ".join(cells)) for line, cells in table.titles]
        stated += [
            _read(table, line, title)
            for line, title in titles
            if names_money(title) and not (known.eur and is_foreign(title))
        ]
    eur, mwh = _combined(table, [*stated, stated_unit(unit or "")])
    if eur == CENT and mwh is None:
        mwh = KWH  # Nobody quotes cents for a MWh without saying so.
    if mwh is not None and (eur is not None or mwh == MWH):
        return (eur or EURO) / mwh
    advice = f"add {' or '.join(UNITS)} to the heading"
    if mwh is not None:
        raise table.error(table.header_line, f"{quoted(column.label)} names no currency; {advice}")
    if any(prices) and max(abs(price) for price in prices if price) < _LOW_FOR_MWH:
        raise table.error(
            table.header_line, f"names no unit, and the prices are too low for EUR/MWh; {advice}"
        )
    warnings.append(f"it names no unit, and is read as EUR/MWh; else {advice}")
    return EURO


def _in_rows(table: Table, prices: list[Decimal | None]) -> Iterator[Unit]:
    for column, heading in enumerate(map(heading_key, table.header)):
        if heading not in (*CURRENCY_HEADINGS, *UNIT_HEADINGS):
            continue
        rows = zip(table.rows, prices, strict=True)
        filled = [(cells[column], line) for (line, cells), price in rows if price is not None]
        for cell, line in reversed(dict(reversed(filled)).items()):
            if is_blank(cell):
                continue
            if heading in CURRENCY_HEADINGS and (is_foreign(cell) or not names_money(cell)):
                cause = Cause("prices.not-euro", "prices must be in EUR (found {found})", found=quoted(cell))
                raise table.error(line, cause)
            if (unit := _read(table, line, cell)) == Unit():
                raise table.error(line, f"the unit must be {' or '.join(UNITS)} (found {quoted(cell)})")
            yield unit


def _read(table: Table, line: int, text: str) -> Unit:
    try:
        return stated_unit(text)
    except ValueError as error:
        raise table.error(line, error.args[0]) from None


def _combined(table: Table, stated: list[Unit]) -> Unit:
    moneys, energies = ({half for half in halves if half} for halves in zip(*stated, strict=True))
    if len(moneys) > 1 or len(energies) > 1:
        cause = Cause("prices.several-units", "the prices are given more than one unit; keep one")
        raise table.error(table.header_line, cause)
    return Unit(next(iter(moneys), None), next(iter(energies), None))
