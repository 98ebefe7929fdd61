"""The two comparisons: each charge at a wallbox of its own, and a garage behind one fuse."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property

from clscore.errors import InputError
from clscore.market.calendar import DAY, day_of
from clscore.market.series import PriceSeries
from clslab.replay.box import BoxController
from clslab.replay.charges import WEEK, ChargeFile, Stay, busiest_weeks, spread_over
from clslab.replay.engine import Car, Controller, SiteRun, wallboxes_for
from clslab.replay.market import Market
from clslab.replay.rivals import AtOnce, CheapestSlots, EarliestDeparture

OURS = "planner"
LABELS = {
    "at-once": "Charging at once",
    "equal-sharing": "Equal sharing",
    "earliest-departure": "Earliest departure first",
    "cheapest-slots": "Own cheapest slots",
    OURS: "Steuerbox",
    "hindsight": "Hindsight",
}

_STEP = timedelta(hours=6)

Track = Callable[[Sequence[object]], Iterable[object]]
"""Passes steps through, and may show progress."""


@dataclass(frozen=True)
class Totals:
    cost_eur: float
    energy_kwh: float
    missed_kwh: float
    missed_departures: int
    starts: int

    @property
    def ct_per_kwh(self) -> float:
        return 100 * self.cost_eur / self.energy_kwh if self.energy_kwh else 0.0

    @property
    def missed_share(self) -> float:
        return self.missed_kwh / (self.energy_kwh + self.missed_kwh)


@dataclass(frozen=True)
class Study:
    market: Market
    cars: Mapping[str, Sequence[Car]]
    """By strategy, the same stays in the same order. The first strategy is the one that takes no thought."""
    left_out: Mapping[str, int]
    plans: int
    fallbacks: int
    garage: str | None = None
    fuse_a: float | None = None

    @property
    def stays(self) -> list[Stay]:
        return [car.stay for car in self.cars[OURS]]

    @cached_property
    def totals(self) -> dict[str, Totals]:
        return {
            strategy: Totals(
                cost_eur=sum(car.cost_eur for car in cars),
                energy_kwh=sum(car.energy_kwh for car in cars),
                missed_kwh=sum(car.missing_kwh for car in cars),
                missed_departures=sum(car.is_missed for car in cars),
                starts=sum(car.starts for car in cars),
            )
            for strategy, cars in self.cars.items()
        }

    @property
    def baseline(self) -> str:
        return next(iter(self.cars))

    def full_cost_eur(self, totals: Totals) -> float:
        """With the missed energy at the baseline's mean price, or leaving cars empty would look cheap."""
        return totals.cost_eur + totals.missed_kwh * self.totals[self.baseline].ct_per_kwh / 100

    @property
    def share_of_hindsight(self) -> float | None:
        """None where even hindsight saves nothing."""
        costs = {strategy: totals.cost_eur for strategy, totals in self.totals.items()}
        most_eur = costs[self.baseline] - costs.get("hindsight", costs[self.baseline])
        return (costs[self.baseline] - costs[OURS]) / most_eur if most_eur >= 0.005 else None

    @property
    def needlessly_missed(self) -> int:
        """Departures that the box missed and the baseline met."""
        pairs = zip(self.cars[OURS], self.cars[self.baseline], strict=True)
        return sum(ours.is_missed and not plain.is_missed for ours, plain in pairs)


def price_weeks(series: PriceSeries, year: int | None) -> tuple[date, int]:
    """The first day and the number of whole weeks to replay in: a year's, or the last 52."""
    first, end = day_of(series.start), day_of(series.end)
    if year is not None:
        first, end = max(first, date(year, 1, 1)), min(end, date(year + 1, 1, 1))
    if (weeks := min(52, (end - first) // WEEK)) < 1:
        held = f"{day_of(series.start)} to {day_of(series.end - timedelta(seconds=1))}"
        raise InputError(
            f"a replay needs a week of prices{f' in {year}' if year else ''}; these run from {held}"
        )
    return end - weeks * 7 * DAY, weeks


def each_alone(market: Market, file: ChargeFile, count: int, year: int | None, track: Track = iter) -> Study:
    """`count` charges, spread evenly over the price weeks."""
    stays, left_out = _priced(spread_over(file.charges, *price_weeks(market.series, year)), market, file)
    if count < len(stays):
        stays = [stays[index * len(stays) // count] for index in range(count)]
    cars: dict[str, list[Car]] = {}
    plans = fallbacks = 0
    for stay, _ in zip(stays, track(stays), strict=True):
        box = BoxController.of(wallboxes_for([stay]), market)
        controllers: dict[str, Controller] = {
            "at-once": AtOnce(),
            "cheapest-slots": CheapestSlots(market),
            OURS: box,
            "hindsight": CheapestSlots(market, hindsight=True),
        }
        for strategy, controller in controllers.items():
            run = SiteRun([stay], controller, market)
            run.run_until(run.end)
            cars.setdefault(strategy, []).extend(run.cars)
        plans, fallbacks = plans + box.plans, fallbacks + box.fallbacks
    return Study(market, cars, left_out, plans, fallbacks)


def garage(
    market: Market,
    file: ChargeFile,
    name: str,
    fuse_a: float,
    weeks: int,
    year: int | None,
    track: Track = iter,
) -> Study:
    """The garage's busiest weeks."""
    if not (charges := [each for each in file.charges if each.site.casefold() == name.casefold()]):
        known = ", ".join(sorted({each.site for each in file.charges if each.site})[:30])
        raise InputError(
            f"--garage: no charge is at {name!r}; " + (f"there are {known}" if known else "add a column site")
        )
    stays, left_out = _priced(busiest_weeks(charges, *price_weeks(market.series, year), weeks), market, file)
    box = BoxController.of(wallboxes_for(stays), market, fuse_a)
    controllers: dict[str, Controller] = {
        "equal-sharing": AtOnce(fuse_a),
        "earliest-departure": EarliestDeparture(fuse_a),
        "cheapest-slots": CheapestSlots(market, fuse_a),
        OURS: box,
    }
    runs = {strategy: SiteRun(stays, controller, market) for strategy, controller in controllers.items()}
    start, end = runs[OURS].now, runs[OURS].end
    steps: list[datetime] = [min(end, start + (n + 1) * _STEP) for n in range((end - start) // _STEP + 1)]
    for step, _ in zip(steps, track(steps), strict=True):
        for run in runs.values():
            run.run_until(step)
    cars = {strategy: run.cars for strategy, run in runs.items()}
    return Study(market, cars, left_out, box.plans, box.fallbacks, charges[0].site, fuse_a)


def _priced(stays: list[Stay], market: Market, file: ChargeFile) -> tuple[list[Stay], Counter[str]]:
    kept = [s for s in stays if s.arrival < s.departure and market.covers(s.arrival, s.departure)]
    if not kept:
        raise InputError("the prices have a gap or end during every charge; give a longer price file")
    return kept, file.left_out + Counter({"that run past the prices": len(stays) - len(kept)})
