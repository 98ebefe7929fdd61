"""The virtual house as a garage: cars come and go, a controller sets currents, and every kWh is billed.

The clock jumps from event to event. Wallboxes and cars are ideal: they follow a setpoint at once.
"""

from collections import deque
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from typing import NamedTuple, Protocol

from clscore.times import QUARTER_HOUR, quarter_start
from clslab.replay.charges import Stay
from clslab.replay.market import Market
from clslab.simulation import devices
from clslab.simulation.house import House
from clslab.simulation.sensors import VOLTS

PHASES = 3
MAX_A = 16.0
KW_PER_A = PHASES * VOLTS / 1000
HOUR = timedelta(hours=1)

_MISSED_KWH = 0.01
_SHORTEST_STEP = timedelta(milliseconds=1)


class Flow(NamedTuple):
    start: datetime
    end: datetime
    kw: float


class Car(devices.Car):
    """A car with its stay, and with its bill."""

    def __init__(self, stay: Stay) -> None:
        super().__init__(PHASES, MAX_A, room_wh=stay.energy_kwh * 1000)
        self.stay = stay
        self.cost_eur = 0.0
        self.starts = 0
        self.flows: list[Flow] = []
        """None of them crosses a quarter-hour."""

    @property
    def energy_kwh(self) -> float:
        return self.energy_wh / 1000

    @property
    def missing_kwh(self) -> float:
        return 0.0 if self.is_full else (self.room_wh - self.energy_wh) / 1000

    @property
    def is_missed(self) -> bool:
        return self.missing_kwh > _MISSED_KWH

    def leave_content(self, now: datetime) -> None:
        """It leaves early, and wants no more than it has."""
        self.stay, self.room_wh = Stay(self.stay.arrival, now, self.energy_kwh), self.energy_wh

    def bill(self, flow: Flow, eur: float) -> None:
        self.starts += not self.flows or self.flows[-1].end != flow.start
        self.flows.append(flow)
        self.cost_eur += eur


class Garage(House):
    """A house that has wallboxes and nothing else."""

    def __init__(self, wallboxes: Iterable[str]) -> None:
        super().__init__({name: devices.Wallbox(MAX_A) for name in wallboxes})
        self.cars: dict[str, Car] = {}
        """By wallbox, in the order of their arrival."""

    def park(self, car: Car) -> None:
        free = next(name for name in self.wallboxes if name not in self.cars)
        self.wallboxes[free].car = self.cars[free] = car

    def unplug(self, name: str) -> None:
        del self.cars[name]
        self.wallboxes[name].car = None

    def allow(self, currents_a: Mapping[str, float], now: datetime) -> None:
        """A wallbox that is not named gets nothing."""
        for name, wallbox in self.wallboxes.items():
            wallbox.tell(devices.Bounds(currents_a.get(name, 0.0)))
        self.settle(now.timestamp())


class Controller(Protocol):
    def steer(self, now: datetime, garage: Garage) -> datetime:
        """Sets the currents and lets the garage settle. Returns when to be asked again at the latest.

        It is also asked when a car comes, is full or leaves, and each quarter-hour while one draws.
        """


def wallboxes_for(stays: Iterable[Stay]) -> list[str]:
    """As many as are ever in use at once."""
    changes = sorted(change for stay in stays for change in ((stay.arrival, 1), (stay.departure, -1)))
    present = most = 0
    for _, step in changes:
        present += step
        most = max(most, present)
    return [f"bay-{number + 1}" for number in range(most)]


class SiteRun:
    def __init__(self, stays: Iterable[Stay], controller: Controller, market: Market) -> None:
        """`stays` is not empty, and the market has prices for all of them."""
        self.cars = [Car(stay) for stay in sorted(stays)]
        self.garage = Garage(wallboxes_for(car.stay for car in self.cars))
        self.now = self.cars[0].stay.arrival
        self.end = max(car.stay.departure for car in self.cars)
        self._coming = deque(self.cars)
        self._controller = controller
        self._market = market

    def run_until(self, end: datetime) -> None:
        """May be called again and again, with the controller's inputs changed in between."""
        cars, wallboxes = self.garage.cars, self.garage.wallboxes
        while self.now < end:
            self._come_and_go()
            asked_for = self._controller.steer(self.now, self.garage)
            drawing = {car: kw for name, car in cars.items() if (kw := wallboxes[name].power_w / 1000)}
            events = [end, asked_for, *(car.stay.departure for car in cars.values())]
            events += [self.now + car.missing_kwh / kw * HOUR for car, kw in drawing.items()]
            events += [self._coming[0].stay.arrival] if self._coming else []
            events += [quarter_start(self.now) + QUARTER_HOUR] if drawing else []
            self._draw_until(min(events) if min(events) > self.now else self.now + _SHORTEST_STEP, drawing)

    def _draw_until(self, end: datetime, drawing_kw: Mapping[Car, float]) -> None:
        before_kwh = {car: car.energy_kwh for car in drawing_kw}
        self.garage.book((end - self.now).total_seconds())
        for car, kw in drawing_kw.items():
            car.bill(
                Flow(self.now, end, kw), (car.energy_kwh - before_kwh[car]) * self._market.paid(self.now)
            )
        self.now = end

    def _come_and_go(self) -> None:
        gone = [name for name, car in self.garage.cars.items() if car.stay.departure <= self.now]
        for name in gone:
            self.garage.unplug(name)
        if gone and self._is_one_due():
            # Or the controller would take the next car at a wallbox for the last one.
            self._controller.steer(self.now, self.garage)
        while self._is_one_due():
            self.garage.park(self._coming.popleft())

    def _is_one_due(self) -> bool:
        return bool(self._coming) and self._coming[0].stay.arrival <= self.now
