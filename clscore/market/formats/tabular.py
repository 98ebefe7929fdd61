"""Price tables: SMARD, Energy-Charts, ENTSO-E, Energinet, Ember, our own CSV, and plain times and prices."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from functools import lru_cache

from clscore.causes import Cause, joined
from clscore.market.formats.clocks import clocks_named_in, place_in_time
from clscore.market.formats.columns import (
    RANGE_MARK,
    ZONE_HEADINGS,
    TimeColumns,
    is_header,
    is_headless,
    names_time,
    price_column,
    time_columns,
)
from clscore.market.formats.intervals import build_series
from clscore.market.formats.table_unit import table_factor
from clscore.market.formats.units import is_price_unit, names_money
from clscore.market.series import RESOLUTIONS_MINUTES, NoPrices, Reading
from clscore.market.zones import choose_zone, zone_code
from clscore.tables.cells import CellError, is_blank, quoted
from clscore.tables.moments import parse_moments
from clscore.tables.table import Table, heading_key, parse_table
from clscore.times import BERLIN

_EXPECTED = Cause(
    "prices.expected",
    "a price file of SMARD, Energy-Charts, ENTSO-E, aWATTar or Tibber, or columns like time,EUR/MWh",
)
_SMARD_HEADINGS = ("datumvon", "uhrzeit", "anfang", "startdate", "timeofday")
_END_CLOCK = re.compile(r"\d\d?:\d\d.*")
_SUMMARY = re.compile("sum|total|gesamt|mittel|durchschnitt|average|mean|quelle|source")


def read_tabular(data: bytes, source: str, zone: str | None, unit: str | None) -> Reading:
    table, units = _with_headings(parse_table(data, source, is_header, _EXPECTED), unit)
    if not table.rows:
        raise NoPrices(Cause("prices.only-header", "{source}: has no prices below its header", source=source))
    warnings: list[str] = []
    table, area = _rows_of_zone(table, zone)
    table, other_auction = _rows_of_first_auction(table)
    times = time_columns(table)
    table = _without_footer(table, times)
    column = price_column(table, units, times, area or zone)
    prices = table.numbers(column.index, _decimal_mark(table, column.index))
    starts_s, lengths = _intervals(table, times, prices, warnings)
    factor = table_factor(table, column, unit, prices, warnings)
    points = (
        (start_s, minutes, price, line)
        for start_s, minutes, price, (line, _) in zip(starts_s, lengths, prices, table.rows, strict=True)
        if start_s is not None
    )
    return Reading(
        build_series(points, table.source, factor),
        zone=area or column.zone,
        other_auction=other_auction or "exaa" in column.label.lower(),
        warnings=tuple(warnings),
    )


def _with_headings(table: Table, unit: str | None) -> tuple[Table, list[str]]:
    """Also the units, which Energy-Charts puts on a line of their own."""
    units = [""] * len(table.header)
    if is_headless(table.header):
        return _name_columns(table, unit), units
    for index, (_, cells) in enumerate(table.rows[:2]):
        has_figures = any(re.search(r"^\d|\d\d", cell) for cell in cells)
        if not has_figures and any(names_money(cell) or is_price_unit(cell) for cell in cells):
            return replace(table, rows=table.rows[index + 1 :]), cells
    return table, units


def _name_columns(table: Table, unit: str | None) -> Table:
    """By their places. Headings that we do not know may still state the unit and the clock."""
    filled = [cell for cell in table.header if cell]
    above = " ".join(table.titles[-1][1]) if table.titles else ""
    if re.search(r"\d\d:\d\d|\d[./-]\d\d?[./-]\d", above) and re.search(r"[;,\t ]-?\d+([.,]\d+)?$", above):
        raise table.error(
            table.titles[-1][0],
            Cause("prices.bad-row", "must be a time and a price (found {found})", found=quoted(above)),
        )
    if names_time(above) and not (unit or is_price_unit(above) or names_money(above)):
        cause = Cause(
            "prices.no-heading",
            "no heading names a price; add one like EUR/MWh (found {found})",
            found=quoted(above),
        )
        raise table.error(table.titles[-1][0], cause)
    clock = re.search(r"(?i)(utc|gmt)[+-]?\d*", above)
    names = iter([f"time {clock[0] if clock else ''}".strip(), "end" if ":" in filled[0] else "time of day"])
    header = [next(names, "") if cell else "" for cell in table.header]
    header[max(index for index, cell in enumerate(table.header) if cell)] = "price"
    return replace(table, header=header, rows=[(table.header_line, table.header), *table.rows])


def _rows_of_zone(table: Table, wanted: str | None) -> tuple[Table, str | None]:
    if (column := table.column(*ZONE_HEADINGS)) is not None:
        zones = {cell: zone_code(cell) or None for cell in set(table.cells(column))}
        offered: list[str | None] = [*sorted(filter(None, zones.values()))]
        zone = choose_zone(offered or [None], wanted, table.source)
        return replace(table, rows=[row for row in table.rows if zones[row[1][column]] in (zone, None)]), zone
    named: list[str | None] = [zone_code(cell) for cell in table.header if cell.upper().startswith("BZN|")]
    return table, choose_zone(named, wanted, table.source) if named else None


def _rows_of_first_auction(table: Table) -> tuple[Table, bool]:
    """Also whether the file has only a later auction."""
    if (column := table.column("sequence")) is None:
        return table, False
    numbers = {cell: re.sub(r"\D", "", cell) or "1" for cell in set(table.cells(column))}
    first = min(numbers.values())
    return replace(table, rows=[row for row in table.rows if numbers[row[1][column]] == first]), first != "1"


def _without_footer(table: Table, times: TimeColumns) -> Table:
    """Drops a sum or a credit below the prices."""
    rows = list(table.rows)
    while len(rows) > 1 and not rows[-1][1][times.start][:1].isdigit():
        if not _SUMMARY.match(heading_key(next(cell for cell in rows[-1][1] if cell))):
            break
        rows.pop()
    return replace(table, rows=rows)


def _decimal_mark(table: Table, column: int) -> str | None:
    """Where every price ends like 87.310, those are decimals: no market stays at whole thousands."""
    filled = [cell for _, cells in table.rows[:200] if not is_blank(cell := cells[column])]
    marks = {found[1] if (found := re.search(r"([.,])\d{3}\D*$", cell[:40])) else None for cell in filled}
    return marks.pop() if len(marks) == 1 and len(filled) > 1 else None


def _intervals(
    table: Table, times: TimeColumns, prices: list[Decimal | None], warnings: list[str]
) -> tuple[list[float | None], Sequence[float | None]]:
    cells, ends = _start_cells(table, times)
    heading = " ".join(table.header[index] for index in (times.start, times.clock) if index is not None)
    if (zone_column := table.column("time zone", "tz", "zeitzone", "zeitzone von")) is not None:
        zones = table.cells(zone_column)
        if len(set(zones)) == 1:
            heading += f" {zones[0]}"
        else:
            cells = [f"{cell} {zone}".strip() for cell, zone in zip(cells, zones, strict=True)]
    is_entsoe = heading_key(heading).startswith("mtu")
    with table.reading(times.start):
        # ENTSO-E's spans are text to a spreadsheet, so their order of day and month survives it.
        walls = parse_moments(cells, day_first=True if is_entsoe and any(ends) else None, consecutive=True)
        for index, (wall, price) in enumerate(zip(walls, prices, strict=True)):
            if price is not None and (
                wall is None or (times.minutes is not None and _lost_its_time(cells, index))
            ):
                raise CellError(
                    index,
                    Cause("prices.bad-time", "must be a date and time like 2026-01-31 23:00"),
                    cells[index],
                )
    clocks = clocks_named_in(heading, walls)
    if not clocks and not _is_smard(table) and any(wall and not wall.tzinfo for wall in walls):
        warnings.append("its times have no offset, and are read as German time; else head them time (UTC)")
    placed = place_in_time(walls, clocks or [BERLIN])
    if skipped := [table.rows[index][0] for index in placed.skipped if prices[index] is not None]:
        cause = Cause("prices.skipped-hour", "this time does not exist, as clocks go forward that night")
        if not is_entsoe:
            hint = Cause("prices.say-utc", "if the times are UTC, head their column time (UTC)")
            raise table.error(skipped[0], joined([cause, hint]))
        warnings.append(f"line {skipped[0]}: {cause}; {len(skipped)} such prices are left out")
    if unclear := [table.rows[index][0] for index in placed.unclear if prices[index] is not None]:
        raise table.error(
            min(unclear),
            Cause(
                "prices.doubled-hour",
                "clocks go back that night, and nothing tells which of the two hours this is; "
                "list both in order of time, give the times an offset, or head their column time (UTC)",
            ),
        )
    return placed.starts_s, _lengths(table, times, walls, ends)


def _lost_its_time(cells: list[str], index: int) -> bool:
    """A bare date is midnight only among dates that kept their time."""
    return len(cells[index]) <= 10 and len(max(cells[max(0, index - 1) : index + 2], key=len)) <= 10


def _is_smard(table: Table) -> bool:
    return any("/mwh]" in heading.lower() for heading in table.header) and any(
        heading_key(heading) in _SMARD_HEADINGS for heading in table.header
    )


def _start_cells(table: Table, times: TimeColumns) -> tuple[list[str], list[str]]:
    """The starts, and the ends where the table has them."""
    starts = table.cells(times.start if times.clock is None else times.clock)
    ends = [""] * len(starts) if times.end is None else table.cells(times.end)
    if any(RANGE_MARK.search(cell[:200]) for cell in starts[:50]):
        spans = [
            cell.split(" - ") if " - " in cell else [*RANGE_MARK.split(cell[:200]), ""] for cell in starts
        ]
        starts, ends = [span[0] for span in spans], [span[1] for span in spans]
    if times.clock is not None:
        days = (re.sub(r"[ T]0?0:00(:00)?$", "", day) for day in table.cells(times.start))
        starts = [f"{day} {clock or '?'}" if day else clock for day, clock in zip(days, starts, strict=True)]
    return starts, ends


def _lengths(
    table: Table, times: TimeColumns, walls: list[datetime | None], ends: list[str]
) -> Sequence[float | None]:
    if times.minutes is not None:
        return [None if minutes is None else float(minutes) for minutes in table.numbers(times.minutes, ".")]
    # Beside quarter-hourly columns, SMARD may give an hour's price to its first quarter alone.
    if _is_smard(table) and len(walls) > 4:
        return [None] * len(walls)
    lengths: list[float | None] = []
    for wall, end in zip(walls, ends, strict=True):
        clock = _END_CLOCK.search(end[:80]) if end else None
        # Around a clock change the stated ends are unreliable, and SMARD's are plainly wrong.
        if wall is None or clock is None or (wall.weekday() == 6 and wall.hour < 5 and wall.month in (3, 10)):
            lengths.append(None)
        else:
            lengths.append(_minutes_until(wall.hour * 60 + wall.minute, clock[0]))
    return lengths


@lru_cache(1024)
def _minutes_until(minute_of_day: int, clock: str) -> float | None:
    """By the time of day alone, which no spelling of the date changes."""
    try:
        (end,) = parse_moments([f"2000-01-01 {clock}"])
    except CellError:
        return None
    minutes = (end.hour * 60 + end.minute - minute_of_day) % (24 * 60) if end else None
    return minutes if minutes in RESOLUTIONS_MINUTES else None
