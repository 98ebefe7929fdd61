"""What the customer pays for a kWh. Exact in Decimal, since bills are recomputed from it."""

from bisect import bisect_right
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, time
from decimal import Decimal
from itertools import combinations, pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

import tomli_w
from pydantic import AfterValidator, BeforeValidator, Field, StringConstraints, model_validator

from clscore.config import Settings, load_config
from clscore.market.calendar import CLOCK_SLOTS, day_start, is_holiday
from clscore.times import BERLIN, QUARTER_HOUR, Instant, quarter_start

MOST_TERMS = 200
MOST_WINDOWS = 12
STANDARD = "standard"
"""The register of all times outside every window."""

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun", "holiday"]
DAYS: tuple[Day, ...] = ("mon", "tue", "wed", "thu", "fri", "sat", "sun", "holiday")


def _day_as_instant(value: object) -> object:
    if isinstance(value, str) and len(value) == len("2026-01-01"):
        try:
            value = date.fromisoformat(value)
        except ValueError:
            raise ValueError("must be a day like 2026-01-31, or a time with its offset") from None
    if isinstance(value, date) and not isinstance(value, datetime):
        return day_start(min(max(value, date(1969, 1, 1)), date(2201, 1, 1)))
    if not isinstance(value, str | datetime):
        raise ValueError("must be a day like 2026-01-31, or a time with its offset")
    return value


def _on_quarter(moment: datetime) -> datetime:
    if moment != quarter_start(moment):
        raise ValueError("must be on a quarter-hour")
    return moment


def _clock_text(value: object) -> object:
    if not isinstance(value, str | time):
        raise ValueError('must be a time in quotes, like "17:00"')
    return "00:00" if value == "24:00" else value.zfill(5) if isinstance(value, str) else value


def _on_clock_quarter(clock: time) -> time:
    if clock.minute % 15 or clock.second or clock.microsecond or clock.tzinfo:
        raise ValueError("must be a quarter-hour on German clocks, like 17:00 or 17:15")
    return clock


def _not_empty(entries: tuple[object, ...]) -> tuple[object, ...]:
    if not entries:
        raise ValueError("needs at least one entry")
    return entries


# `min_length` would also complain about a list whose only entry has a fault of its own.
NOT_EMPTY = AfterValidator(_not_empty)
ValidFrom = Annotated[Instant, BeforeValidator(_day_as_instant), AfterValidator(_on_quarter)]
"""A day, which begins at German midnight, or a quarter-hour with its offset."""
Clock = Annotated[time, BeforeValidator(_clock_text), AfterValidator(_on_clock_quarter)]
Month = Annotated[int, Field(ge=1, le=12)]
Cents = Annotated[Decimal, Field(ge=-1000, le=1000, decimal_places=6)]
Label = Annotated[
    str,
    StringConstraints(
        strip_whitespace=True, min_length=1, max_length=60, pattern=r"^[^\x00-\x1f\x7f-\x9f]*$"
    ),
]


class Window(Settings):
    name: Label
    """Its register on a statement, such as "low". Windows may share one."""
    start: Clock
    """On German clocks."""
    end: Clock
    """Before `start`, the window covers both ends of the day; equal to it, the whole day."""
    ct_per_kwh: Cents
    """Replaces the standard rate."""
    days: Annotated[tuple[Day, ...], Field(max_length=8), NOT_EMPTY] = DAYS
    """Calendar days. A nationwide holiday counts as "holiday", not as its weekday."""
    months: Annotated[tuple[Month, ...], Field(max_length=12), NOT_EMPTY] = tuple(range(1, 13))
    """1 is January."""

    def covers(self, wall: datetime) -> bool:
        if wall.month not in self.months or not self._covers_clock(wall.time()):
            return False
        if set(self.days) == set(DAYS):
            return True
        return ("holiday" if is_holiday(wall.date()) else DAYS[wall.weekday()]) in self.days

    def overlaps(self, other: Self) -> bool:
        clocks = (time(slot // 4, slot % 4 * 15) for slot in range(CLOCK_SLOTS))
        return bool(set(self.days) & set(other.days) and set(self.months) & set(other.months)) and any(
            self._covers_clock(clock) and other._covers_clock(clock) for clock in clocks
        )

    def _covers_clock(self, clock: time) -> bool:
        if self.start < self.end:
            return self.start <= clock < self.end
        return clock >= self.start or clock < self.end


@dataclass(frozen=True)
class Rate:
    """The price of one quarter-hour. Nothing is rounded."""

    register: str
    energy_ct_per_kwh: Decimal
    surcharge_ct_per_kwh: Decimal = Decimal(0)
    grid_fee_ct_per_kwh: Decimal = Decimal(0)
    vat_percent: Decimal = Decimal(0)
    """Still to be added; 0 where the price includes it."""

    @property
    def net_ct_per_kwh(self) -> Decimal:
        return self.energy_ct_per_kwh + self.surcharge_ct_per_kwh + self.grid_fee_ct_per_kwh

    @property
    def eur_per_kwh(self) -> Decimal:
        """With VAT."""
        return self.net_ct_per_kwh * (100 + self.vat_percent) / 10_000


@dataclass(frozen=True)
class MarketPrice:
    eur_per_mwh: Decimal
    retail: bool = False
    """A supplier's total with all fees and taxes, such as Tibber's, and not the exchange's price."""


class Terms(Settings):
    """One version of a tariff. It holds until the next one begins. Rates are without VAT."""

    valid_from: ValidFrom
    """The first day, such as 2026-01-01, or a quarter-hour with its offset."""
    name: Label = "Tariff"
    """What pages and statements call it."""
    energy: Literal["spot", "fixed"]
    """Whether energy costs the day-ahead price or `energy_ct_per_kwh`."""
    energy_ct_per_kwh: Cents | None = None
    """The standard rate of a fixed or time-of-use tariff."""
    energy_windows: tuple[Window, ...] = Field((), max_length=MOST_WINDOWS)
    """Times with another energy rate."""
    surcharge_ct_per_kwh: Cents = Decimal(0)
    """The supplier's margin, levies and electricity tax."""
    grid_fee_ct_per_kwh: Cents = Decimal(0)
    """The standard grid fee."""
    grid_fee_windows: tuple[Window, ...] = Field((), max_length=MOST_WINDOWS)
    """The high and low times of §14a Modul 3."""
    vat_percent: Decimal = Field(Decimal(19), ge=0, le=100, decimal_places=2)
    """Set it to 0 if the rates above include VAT."""
    base_eur_per_month: Decimal = Field(Decimal(0), ge=-10_000, le=10_000, decimal_places=4)
    """For statements; plans do not depend on it. A Modul 1 rebate lowers it."""
    feed_in_ct_per_kwh: Cents = Decimal(0)
    """What an exported kWh earns. No VAT is added."""
    feed_in_at_negative_prices: bool = True
    """False: export earns nothing while the day-ahead price is below zero."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.energy == "fixed" and self.energy_ct_per_kwh is None:
            raise ValueError("energy_ct_per_kwh is needed in a fixed tariff")
        if self.energy == "spot" and (self.energy_ct_per_kwh is not None or self.energy_windows):
            raise ValueError(
                "a spot tariff has no energy_ct_per_kwh or energy_windows; use surcharge_ct_per_kwh"
            )
        for key in ("energy_windows", "grid_fee_windows"):
            for one, other in combinations(getattr(self, key), 2):
                if one.overlaps(other):
                    raise ValueError(
                        f"{key}: {one.name!r} from {one.start:%H:%M} and {other.name!r} from "
                        f"{other.start:%H:%M} overlap; shorten one"
                    )
        return self

    def register_at(self, moment: datetime) -> str:
        """The names of the windows that apply, joined by "+", or "standard"."""
        return _register(*self._windows_at(moment))

    def rate_at(self, moment: datetime, market: MarketPrice | None = None) -> Rate | None:
        """None if it takes a market price and there is none."""
        energy_window, grid_window = self._windows_at(moment)
        register = _register(energy_window, grid_window)
        if self.energy_ct_per_kwh is not None:
            energy = energy_window.ct_per_kwh if energy_window else self.energy_ct_per_kwh
        elif market is None:
            return None
        elif market.retail:
            return Rate(register, market.eur_per_mwh / 10)
        else:
            energy = market.eur_per_mwh / 10
        grid_fee = grid_window.ct_per_kwh if grid_window else self.grid_fee_ct_per_kwh
        return Rate(register, energy, self.surcharge_ct_per_kwh, grid_fee, self.vat_percent)

    def feed_in_eur_per_kwh(self, market: MarketPrice | None) -> Decimal:
        is_negative = market is not None and market.eur_per_mwh < 0
        if is_negative and not self.feed_in_at_negative_prices:
            return Decimal(0)
        return self.feed_in_ct_per_kwh / 100

    def _windows_at(self, moment: datetime) -> tuple[Window | None, Window | None]:
        # Each instant is read on the clock; midnight plus hours would be wrong on two days a year.
        wall = moment.astimezone(BERLIN)
        return (
            next((window for window in self.energy_windows if window.covers(wall)), None),
            next((window for window in self.grid_fee_windows if window.covers(wall)), None),
        )


def _register(*windows: Window | None) -> str:
    return "+".join(dict.fromkeys(window.name for window in windows if window)) or STANDARD


def _in_order(versions: tuple[Terms, ...]) -> tuple[Terms, ...]:
    versions = tuple(sorted(versions, key=lambda terms: terms.valid_from))
    for earlier, later in pairwise(versions):
        if earlier.valid_from == later.valid_from:
            raise ValueError(f"two versions begin at {later.valid_from.astimezone(BERLIN):%Y-%m-%d %H:%M}")
    return versions


Versions = Annotated[tuple[Terms, ...], Field(max_length=MOST_TERMS), AfterValidator(_in_order)]
"""A tariff through time, oldest first."""


def terms_at(versions: Versions, moment: datetime) -> Terms | None:
    """None before the first version."""
    count = bisect_right(versions, moment, key=lambda terms: terms.valid_from)
    return versions[count - 1] if count else None


def next_quarter(now: datetime) -> datetime:
    """The first moment from which a change reprices nothing."""
    return quarter_start(now) + QUARTER_HOUR


def switched(old: Versions, new: Versions, at: datetime) -> Versions:
    """`old` before a quarter-hour, and `new` from then on, or from its first version if that is later."""
    if not new:
        return old
    at = max(at, new[0].valid_from)
    opening = [terms.model_copy(update={"valid_from": at}) for terms in [terms_at(new, at)] if terms]
    before = (terms for terms in old if terms.valid_from < at)
    return _without_repeats([*before, *opening, *(terms for terms in new if terms.valid_from > at)])


def _without_repeats(versions: Iterable[Terms]) -> Versions:
    kept: list[Terms] = []
    for terms in versions:
        if not kept or terms != kept[-1].model_copy(update={"valid_from": terms.valid_from}):
            kept.append(terms)
    return tuple(kept)


class TariffFile(Settings):
    version: Literal[1]
    """The format of this file."""
    tariff: Annotated[Versions, NOT_EMPTY]
    """One `[[tariff]]` table for each version, as in a box's configuration."""


def read_tariff(path: Path) -> Versions:
    return load_config(path, TariffFile).tariff


def format_tariff(versions: Versions) -> str:
    """What `read_tariff` reads. Numbers stand in quotes, which keeps them exact."""
    return tomli_w.dumps(TariffFile(version=1, tariff=versions).model_dump(mode="json", exclude_none=True))
