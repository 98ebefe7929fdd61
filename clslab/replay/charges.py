"""A file of recorded charges, and moving them into the time of the prices."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path

from clscore.errors import InputError
from clscore.tables.table import Table, heading_key, read_table
from clscore.times import BERLIN, from_wall_clock
from steuerbox.model.charge_requests import LATEST_DEPARTURE

MAX_CHARGE_FILE_BYTES = 32 * 2**20
MOST_KWH = 400
WEEK = timedelta(weeks=1)

_ARRIVAL = ("plugin_time", "arrival")
_DEPARTURE = ("plugout_time", "departure")
_ENERGY = ("energy_session", "energy_kwh")
_SITE = ("location", "site")


@dataclass(frozen=True, order=True)
class Stay:
    """One car at one wallbox."""

    arrival: datetime
    departure: datetime
    energy_kwh: float


@dataclass(frozen=True, order=True)
class Recorded:
    """Times are as the clock at the site showed them."""

    arrival: datetime
    departure: datetime
    energy_kwh: float
    site: str

    def moved(self, weeks: int) -> Stay:
        """Weekday and clock time stay as they were."""
        arrival, departure = (from_wall_clock(wall + weeks * WEEK) for wall in (self.arrival, self.departure))
        return Stay(arrival, departure, self.energy_kwh)

    def weeks_since(self, day: date) -> int:
        return (self.arrival - datetime.combine(day, time())) // WEEK


@dataclass
class ChargeFile:
    charges: list[Recorded] = field(default_factory=list)
    """In order of arrival."""
    left_out: Counter[str] = field(default_factory=Counter)
    """By reason."""


def read_charges(path: Path) -> ChargeFile:
    def is_header(cells: Sequence[str]) -> bool:
        return any(heading_key(name) in map(heading_key, cells) for name in _ARRIVAL)

    table = read_table(
        path, MAX_CHARGE_FILE_BYTES, is_header, "the columns arrival, departure and energy_kwh"
    )
    arrivals, departures = (_wall_times(table, names) for names in (_ARRIVAL, _DEPARTURE))
    energies = table.numbers(_column(table, _ENERGY))
    sites = [""] * len(table.rows) if (column := table.column(*_SITE)) is None else table.cells(column)
    file = ChargeFile()
    for (line, _), arrival, departure, kwh, site in zip(
        table.rows, arrivals, departures, energies, sites, strict=True
    ):
        if kwh is not None and not Decimal(0) <= kwh <= MOST_KWH:
            raise table.error(line, f"the energy must be in kWh, from 0 to {MOST_KWH} (found {kwh})")
        if arrival is None or departure is None or not kwh:
            file.left_out["without a time or energy"] += 1
        elif departure <= arrival:
            file.left_out["that do not end after they begin"] += 1
        elif departure - arrival >= LATEST_DEPARTURE - timedelta(hours=1):
            file.left_out[f"of {LATEST_DEPARTURE.days} days or more"] += 1
        else:
            file.charges.append(Recorded(arrival, departure, float(kwh), site))
    if not file.charges:
        raise InputError(f"{path}: has no charge with an arrival, a later departure and an energy")
    file.charges.sort()
    return file


def _column(table: Table, names: tuple[str, ...]) -> int:
    if (column := table.column(*names)) is None:
        raise table.error(table.header_line, f"needs a column {' or '.join(names)}")
    return column


def _wall_times(table: Table, names: tuple[str, ...]) -> list[datetime | None]:
    return [
        moment.astimezone(BERLIN).replace(tzinfo=None) if moment and moment.tzinfo else moment
        for moment in table.moments(_column(table, names))
    ]


def spread_over(charges: Iterable[Recorded], first: date, weeks: int) -> list[Stay]:
    """Each charge by itself. Over 52 weeks, it also keeps its season."""
    return sorted(each.moved(each.weeks_since(first) % weeks - each.weeks_since(first)) for each in charges)


def busiest_weeks(charges: Sequence[Recorded], first: date, weeks: int, wanted: int) -> list[Stay]:
    """The consecutive weeks with the most energy, moved as one, so that the same cars meet."""
    wanted = min(wanted, weeks)
    kwh: Counter[int] = Counter()
    for each in charges:
        kwh[each.weeks_since(first)] += round(each.energy_kwh * 1000)
    begin = max(sorted(kwh), key=lambda week: sum(kwh[week + n] for n in range(wanted)))
    shift = min(begin % weeks, weeks - wanted) - begin
    return sorted(each.moved(shift) for each in charges if 0 <= each.weeks_since(first) - begin < wanted)
