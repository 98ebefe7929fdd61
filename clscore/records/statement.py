"""Prices signed records quarter-hour by quarter-hour. Box, backend and verifier all use this."""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from decimal import ROUND_HALF_UP, Decimal
from itertools import pairwise
from typing import NamedTuple, Self

from pydantic import BaseModel

from clscore.errors import InputError
from clscore.market.calendar import day_start
from clscore.market.tariff import MarketPrice, Rate, Terms, Versions, terms_at
from clscore.records.audit import Audit
from clscore.records.charges import RecordedCharge, kwh
from clscore.records.dating import FIRST_CREDIBLE
from clscore.records.marks import JOURNAL, MARKS, WINDOW
from clscore.records.ocmf import PREVIOUS, Reading
from clscore.times import BERLIN, QUARTER_HOUR, quarter_start

MOST_QUARTER_HOURS = 1_000_000
LONGEST_CHARGE = timedelta(days=62)
NO_TARIFF = Terms(
    valid_from=datetime(1971, 1, 1, tzinfo=UTC), name="Exchange price", energy="spot", vat_percent=Decimal(0)
)
"""Holds where no tariff does."""

Prices = Mapping[datetime, MarketPrice]
"""Auctioned ones only, by the start of each quarter-hour."""


class Month(NamedTuple):
    year: int
    month: int

    @classmethod
    def of(cls, moment: datetime) -> Self:
        return cls(*moment.astimezone(BERLIN).timetuple()[:2])

    def moved(self, months: int) -> "Month":
        year, index = divmod(self.year * 12 + self.month - 1 + months, 12)
        return Month(year, index + 1)

    @property
    def span(self) -> tuple[datetime, datetime]:
        return day_start(date(*self, 1)), day_start(date(*self.moved(1), 1))

    def __str__(self) -> str:
        return f"{self.year}-{self.month:02}"


class Line(NamedTuple):
    start: datetime
    kwh: Decimal
    market: MarketPrice | None
    rate: Rate | None
    """None: an auctioned price is missing."""

    @property
    def eur(self) -> Decimal | None:
        return None if self.rate is None else self.kwh * self.rate.eur_per_kwh


@dataclass(frozen=True)
class PricedCharge:
    charge: RecordedCharge
    start: datetime
    """Its begin, or for an undated charge a time in the month that it is listed under."""
    is_billable: bool
    lines: list[Line]

    @property
    def is_undated(self) -> bool:
        return self.start != self.charge.readings[0].at

    @property
    def page(self) -> str:
        return self.charge.first.text("PG")

    @property
    def marks(self) -> list[str]:
        return self.charge.first.text(MARKS).split()

    @property
    def kwh(self) -> Decimal:
        return sum((line.kwh for line in self.lines), Decimal(0))

    @property
    def eur(self) -> Decimal:
        return sum((line.eur or Decimal(0) for line in self.lines), Decimal(0))


class Register(NamedTuple):
    """One tariff stage, as in TAF 2."""

    kwh: Decimal = Decimal(0)
    eur: Decimal = Decimal(0)


class Summary(BaseModel):
    """Numbers are text, which keeps them exact."""

    month: str | None
    driver: str | None
    kwh: str
    unpriced_kwh: str
    base_eur: str
    total_eur: str
    registers: dict[str, dict[str, str]]
    not_billable: list[str]


@dataclass(frozen=True)
class Statement:
    month: Month | None
    driver: str | None
    """None: all."""
    charges: list[PricedCharge]
    base_eur: Decimal
    """With VAT. It belongs to the site, so a driver's statement has none."""
    lacks_tariff: bool

    @property
    def lines(self) -> Iterator[Line]:
        """The load profile, as in TAF 7."""
        return (line for charge in self.charges for line in charge.lines)

    @property
    def kwh(self) -> Decimal:
        return sum((line.kwh for line in self.lines if line.rate), Decimal(0))

    @property
    def unpriced_kwh(self) -> Decimal:
        return sum((line.kwh for line in self.lines if line.rate is None), Decimal(0))

    @property
    def total_eur(self) -> Decimal:
        """The only amount that is rounded."""
        return to_cents(sum((charge.eur for charge in self.charges), self.base_eur))

    @property
    def registers(self) -> dict[str, Register]:
        found: dict[str, Register] = defaultdict(Register)
        for line in self.lines:
            if line.rate is not None and line.kwh:
                held = found[line.rate.register]
                found[line.rate.register] = Register(held.kwh + line.kwh, held.eur + (line.eur or 0))
        return dict(sorted(found.items()))

    def summary(self) -> Summary:
        return Summary(
            month=None if self.month is None else str(self.month),
            driver=self.driver,
            kwh=f"{self.kwh:f}",
            unpriced_kwh=f"{self.unpriced_kwh:f}",
            base_eur=f"{self.base_eur:.2f}",
            total_eur=f"{self.total_eur:f}",
            registers={
                name: {"kwh": f"{kwh:f}", "eur": f"{eur:f}"} for name, (kwh, eur) in self.registers.items()
            },
            not_billable=[each.page for each in self.charges if not each.is_billable],
        )


def to_cents(eur: Decimal) -> Decimal:
    return eur.quantize(Decimal("0.01"), ROUND_HALF_UP) + 0


def make_statement(
    checked: Audit,
    tariff: Versions,
    prices: Prices,
    month: Month | None = None,
    driver: str | None = None,
    pages: Container[str] | None = None,
) -> Statement:
    """A charge belongs to the month in which it begins.

    An undated one whose month the records do not tell belongs to `month`, unless `pages` lacks it.
    """
    undated = months_of_undated(checked.charges)
    chosen = {
        charge.first.digest: charge
        for charge in checked.charges
        if charge.readings and driver in (None, charge.first.text("ID"))
    }
    priced, count = [], 0
    for digest, charge in sorted(chosen.items(), key=lambda item: item[1].readings[0].at):
        its_month = undated.get(digest, Month.of(charge.readings[0].at))
        if its_month is None and (pages is None or charge.first.text("PG") in pages):
            its_month = month
        if month not in (None, its_month):
            continue
        if digest in undated and its_month is not None:
            priced.append(_priced_undated(charge, checked, tariff, its_month))
        else:
            is_billable = _is_sound(charge, checked) and _is_timed_well_enough(charge, tariff)
            lines = list(_lines(charge, tariff, prices)) if is_billable else []
            priced.append(PricedCharge(charge, charge.readings[0].at, is_billable, lines))
        if (count := count + len(priced[-1].lines)) > MOST_QUARTER_HOURS:
            raise InputError(f"the charges span more than {MOST_QUARTER_HOURS} quarter-hours; check fewer")
    base_eur = _base_eur(tariff, month) if month and driver is None else Decimal(0)
    lacks_tariff = any(terms_at(tariff, line.start) is None for each in priced for line in each.lines)
    return Statement(month, driver, priced, base_eur, lacks_tariff)


def months_of_undated(charges: Iterable[RecordedCharge]) -> dict[str, Month | None]:
    """By digest: the month of the page before, or None if that is not among the charges."""
    months: dict[str, Month | None] = {}
    undated = {}
    for charge in (charge for charge in charges if charge.readings):
        first, at = charge.first, charge.readings[0].at
        if at >= FIRST_CREDIBLE or not first.text(JOURNAL):  # Other makes may well be older.
            months[first.digest] = Month.of(at)
        else:
            undated[first.digest] = months[first.digest] = months.get(first.text(PREVIOUS))
    return undated


def _priced_undated(charge: RecordedCharge, checked: Audit, tariff: Versions, month: Month) -> PricedCharge:
    """Nobody knows the day, so the month's cheapest version counts, if none depends on time."""
    start, end = month.span
    starts = [start, *(terms.valid_from for terms in tariff if start < terms.valid_from < end)]
    versions = {at: terms for at in starts if (terms := terms_at(tariff, at))}
    rates = [(at, rate) for at, terms in versions.items() if (rate := terms.rate_at(at))]
    if not rates or any(map(_depends_on_time, versions.values())) or not _is_sound(charge, checked):
        return PricedCharge(charge, start, False, [])
    at, rate = min(rates, key=lambda each: each[1].eur_per_kwh)
    return PricedCharge(charge, at, True, [Line(at, charge.energy_kwh or Decimal(0), None, rate)])


def _is_sound(charge: RecordedCharge, checked: Audit) -> bool:
    if not charge.is_sound or any(checked.records[number - 1].key is None for number in charge.numbers):
        return False
    return charge.readings[-1].at - charge.readings[0].at <= LONGEST_CHARGE


def _is_timed_well_enough(charge: RecordedCharge, tariff: Versions) -> bool:
    terms = terms_at(tariff, charge.readings[0].at) or NO_TARIFF
    return not (_depends_on_time(terms) and any(reading.time_status == "U" for reading in charge.readings))


def _depends_on_time(terms: Terms) -> bool:
    return bool(terms.energy == "spot" or terms.energy_windows or terms.grid_fee_windows)


def _lines(charge: RecordedCharge, tariff: Versions, prices: Prices) -> Iterator[Line]:
    for earlier, later in pairwise(charge.readings):
        if not (energy_kwh := (kwh(later) or Decimal(0)) - (kwh(earlier) or 0)):
            continue
        lines = [
            Line(start, Decimal(0), market, (terms_at(tariff, start) or NO_TARIFF).rate_at(start, market))
            for start in _quarters(earlier, later)
            for market in [prices.get(start)]
        ]
        # Between readings that span several quarter-hours nobody knows when it flowed: the cheapest counts.
        billed = min(lines, key=lambda line: line.rate.eur_per_kwh if line.rate else Decimal("-Infinity"))
        yield from (line._replace(kwh=energy_kwh) if line is billed else line for line in lines)


def _quarters(earlier: Reading, later: Reading) -> Iterable[datetime]:
    first = quarter_start(earlier.at)
    further = max(0, (quarter_start(later.at - WINDOW - timedelta.resolution) - first) // QUARTER_HOUR)
    return (first + step * QUARTER_HOUR for step in range(further + 1))


def _base_eur(tariff: Versions, month: Month) -> Decimal:
    """Each version counts for its part of the month."""
    start, end = month.span
    total = Decimal(0)
    for terms, until in zip(tariff, [*(each.valid_from for each in tariff[1:]), end], strict=False):
        quarters = max(0, (min(until, end) - max(terms.valid_from, start)) // QUARTER_HOUR)
        total += terms.base_eur_per_month * (100 + terms.vat_percent) * quarters
    return to_cents(total / 100 / ((end - start) // QUARTER_HOUR))
