"""What the box is compared with. None of them shares code with its cycle or its planner."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime

from clscore.times import QUARTER_HOUR, quarter_start
from clslab.replay.engine import HOUR, KW_PER_A, MAX_A, Car, Garage
from clslab.replay.market import Market
from steuerbox.config.devices import MIN_CURRENT_A

_MAX_KW = MAX_A * KW_PER_A
_TINY_KWH = 1e-6


def _equal_shares(names: list[str], fuse_a: float) -> dict[str, float]:
    """Where not all can have the least current, those that came first are served."""
    served = names if math.isinf(fuse_a) else names[: int(fuse_a // MIN_CURRENT_A)]
    return {name: min(MAX_A, fuse_a / len(served)) for name in served}


def _wanting(cars: Mapping[str, Car]) -> list[str]:
    return sorted((name for name, car in cars.items() if car.missing_kwh), key=lambda name: cars[name].stay)


@dataclass(frozen=True)
class AtOnce:
    """Every car charges on arrival; behind a fuse, in equal shares."""

    fuse_a: float = math.inf

    def steer(self, now: datetime, garage: Garage) -> datetime:
        garage.allow(_equal_shares(_wanting(garage.cars), self.fuse_a), now)
        return now + 24 * HOUR


@dataclass(frozen=True)
class EarliestDeparture:
    fuse_a: float

    def steer(self, now: datetime, garage: Garage) -> datetime:
        cars, currents_a, left_a = garage.cars, {}, self.fuse_a
        for name in sorted(_wanting(cars), key=lambda name: cars[name].stay.departure):
            if left_a >= MIN_CURRENT_A:
                currents_a[name] = min(MAX_A, left_a)
                left_a -= currents_a[name]
        garage.allow(currents_a, now)
        return now + 24 * HOUR


@dataclass(frozen=True)
class CheapestSlots:
    """Each car takes its own cheapest quarter-hours, as if it were alone, and chooses anew in each.

    It gets the box's prices and forecast. With `hindsight` it gets the true prices, and for one car no plan
    is cheaper.
    """

    market: Market
    fuse_a: float = math.inf
    hindsight: bool = False

    def steer(self, now: datetime, garage: Garage) -> datetime:
        if not (wanting := _wanting(garage.cars)):
            garage.allow({}, now)
            return now + 24 * HOUR
        price = self.market.paid if self.hindsight else self.market.known_at(now).estimate
        due_kwh = {name: _due_now_kwh(garage.cars[name], now, price) for name in wanting}
        currents_a = _equal_shares([name for name in wanting if due_kwh[name] > _TINY_KWH], self.fuse_a)
        done = (now + due_kwh[name] / (a * KW_PER_A) * HOUR for name, a in currents_a.items())
        garage.allow(currents_a, now)
        return min([quarter_start(now) + QUARTER_HOUR, *done])


def _due_now_kwh(car: Car, now: datetime, price: Callable[[datetime], float]) -> float:
    """What the cheaper quarter-hours ahead cannot deliver."""
    due_kwh, present = car.missing_kwh, price(now)
    for start, hours in _quarters(quarter_start(now) + QUARTER_HOUR, car.stay.departure):
        if price(start) < present and (due_kwh := due_kwh - hours * _MAX_KW) <= 0:
            break
    return due_kwh


def _quarters(start: datetime, end: datetime) -> Iterator[tuple[datetime, float]]:
    while start < end:
        yield start, min(QUARTER_HOUR, end - start) / HOUR
        start += QUARTER_HOUR
