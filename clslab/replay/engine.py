"""A site on a virtual clock: cars come and go, a controller sets currents, and every kWh is billed.

The clock jumps from event to event. Wallboxes and cars are ideal: they follow a setpoint at once.
"""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple, Protocol

from clscore.times import QUARTER_HOUR, quarter_start
from clslab.replay.charges import Stay
from clslab.replay.market import Market
from steuerbox.config.devices import VOLTS

PHASES = 3
MAX_A = 16.0
KW_PER_A = PHASES * VOLTS / 1000
HOUR = timedelta(hours=1)

_FULL_KWH = 1e-6
_MISSED_KWH = 0.01
_SHORTEST_STEP = timedelta(milliseconds=1)


class Flow(NamedTuple):
    start: datetime
    end: datetime
    kw: float


@dataclass(eq=False)
class Car:
    """A stay, and what has become of it."""

    stay: Stay
    energy_kwh: float = 0.0
    cost_eur: float = 0.0
    starts: int = 0
    flows: list[Flow] = field(default_factory=list)
    """None of them crosses a quarter-hour."""

    @property
    def missing_kwh(self) -> float:
        missing_kwh = self.stay.energy_kwh - self.energy_kwh
        return missing_kwh if missing_kwh > _FULL_KWH else 0.0

    @property
    def is_missed(self) -> bool:
        return self.missing_kwh > _MISSED_KWH

    def draw(self, flow: Flow, eur_per_kwh: float) -> None:
        self.starts += not self.flows or self.flows[-1].end != flow.start
        self.flows.append(flow)
        kwh = min(self.missing_kwh, flow.kw * ((flow.end - flow.start) / HOUR))
        self.energy_kwh += kwh
        self.cost_eur += kwh * eur_per_kwh


class Controller(Protocol):
    def steer(self, now: datetime, cars: Mapping[str, Car]) -> tuple[Mapping[str, float], datetime]:
        """From the cars by wallbox to their currents, and when to be asked again at the latest.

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
        self.present: dict[str, Car] = {}
        self.now = self.cars[0].stay.arrival
        self.end = max(car.stay.departure for car in self.cars)
        self._wallboxes = wallboxes_for(car.stay for car in self.cars)
        self._coming = deque(self.cars)
        self._controller = controller
        self._market = market

    def run_until(self, end: datetime) -> None:
        """May be called again and again, with the controller's inputs changed in between."""
        while self.now < end:
            self._come_and_go()
            currents_a, asked_for = self._controller.steer(self.now, self.present)
            drawing = {
                car: min(currents_a[name], MAX_A) * KW_PER_A
                for name, car in self.present.items()
                if car.missing_kwh and currents_a.get(name)
            }
            events = [end, asked_for, *(car.stay.departure for car in self.present.values())]
            events += [self.now + car.missing_kwh / kw * HOUR for car, kw in drawing.items()]
            events += [self._coming[0].stay.arrival] if self._coming else []
            events += [quarter_start(self.now) + QUARTER_HOUR] if drawing else []
            following = min(events) if min(events) > self.now else self.now + _SHORTEST_STEP
            for car, kw in drawing.items():
                car.draw(Flow(self.now, following, kw), self._market.paid(self.now))
            self.now = following

    def _come_and_go(self) -> None:
        self.present = {name: car for name, car in self.present.items() if car.stay.departure > self.now}
        while self._coming and self._coming[0].stay.arrival <= self.now:
            free = next(name for name in self._wallboxes if name not in self.present)
            self.present[free] = self._coming.popleft()
