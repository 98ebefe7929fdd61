"""The physics of what a box steers, and the ways in which a device fails to do as it is told.

Nothing here knows the box. Steps may be of any length, and a device without delays is an ideal one.
"""

import math
from collections import deque
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from clslab.simulation.sensors import NO_CURRENT, Amperes, Sensor, evenly, watts

LEAST_A = 6.0
_LATE_S = 25.0


class Conduct(StrEnum):
    OBEYS = "obeys"
    REFUSES = "refuses"
    IGNORES = "accepts, and runs free"
    STICKS = "accepts, and goes on as before"
    LATE = "follows late"
    PARTLY = "follows in part"
    FORGETS = "forgets its limit"
    REBOOTS = "reboots"
    SILENT = "is silent"


class Bounds(NamedTuple):
    """In amperes for a wallbox, else in watts. Only a battery has a lower one."""

    high: float = math.inf
    low: float = -math.inf


_FREE = Bounds()
_OFFLINE = (Conduct.REBOOTS, Conduct.SILENT)
_DEAF = (*_OFFLINE, Conduct.REFUSES, Conduct.FORGETS)


class Device:
    def __init__(
        self, most: float, sensor: Sensor | None = None, delay_s: float = 0.0, failsafe_s: float = math.inf
    ) -> None:
        self.most = most
        self.sensor = sensor or Sensor()
        self.conduct = Conduct.OBEYS
        self.told: Bounds | None = None
        self.confirmed = self.in_force = self.failsafe = _FREE
        self.amperes = NO_CURRENT
        """On its own terminals. Drawing is positive, and so is an inverter's producing."""
        self._delay_s = delay_s
        self._failsafe_s = failsafe_s
        self._told_failsafe: Bounds | None = None
        self._is_spoken_to = False
        self._heard_at_s = 0.0
        self._coming: deque[tuple[float, Bounds]] = deque()

    @property
    def power_w(self) -> float:
        return watts(self.amperes)

    @property
    def is_online(self) -> bool:
        return self.conduct not in _OFFLINE

    @property
    def is_refusing(self) -> bool:
        return self.conduct is Conduct.REFUSES and self.told not in (None, self.confirmed)

    def tell(self, bounds: Bounds, failsafe: Bounds | None = None) -> None:
        self.told, self._told_failsafe, self._is_spoken_to = bounds, failsafe, True

    def follow(self, now_s: float) -> bool:
        """Takes what it has been told. Returns whether it has confirmed anything new."""
        before, conduct = self.confirmed, self.conduct
        if self._is_spoken_to and self.is_online:
            self._heard_at_s = now_s
        if self._is_spoken_to and self.told is not None and conduct not in _DEAF:
            self.confirmed, self.failsafe = self.told, self._told_failsafe or self.failsafe
        elif conduct is Conduct.FORGETS:
            self.confirmed = _FREE
        elif conduct is Conduct.REBOOTS or now_s - self._heard_at_s >= self._failsafe_s:
            self.confirmed = self.failsafe
        self._is_spoken_to = False
        goal = self._goal()
        if goal != (self._coming[-1][1] if self._coming else self.in_force):
            self._coming.append((now_s, goal))
        delay_s = self._delay_s + _LATE_S * (conduct is Conduct.LATE)
        while self._coming and self._coming[0][0] + delay_s <= now_s + 1e-6:
            self.in_force = self._coming.popleft()[1]
        return self.confirmed != before

    def _goal(self) -> Bounds:
        high, low = self.confirmed
        match self.conduct:
            case Conduct.IGNORES:
                return _FREE
            case Conduct.STICKS:
                return self.in_force
            case Conduct.PARTLY if 0 < high < self.most:
                return Bounds((high + self.most) / 2, low)
        return self.confirmed

    @property
    def allowed(self) -> float:
        return 0.0 if self.conduct is Conduct.REBOOTS else min(self.most, self.in_force.high)


@dataclass(eq=False)
class Car:
    phases: int = 3
    max_a: float = 16.0
    room_wh: float = math.inf
    energy_wh: float = 0.0

    @property
    def is_full(self) -> bool:
        return self.energy_wh >= self.room_wh - 1e-3


class Wallbox(Device):
    def __init__(
        self,
        max_a: float,
        grid_phases: tuple[int, ...] = (0, 1, 2),
        failsafe_a: float = 0.0,
        failsafe_s: float = math.inf,
        sensor: Sensor | None = None,
        delay_s: float = 0.0,
    ) -> None:
        super().__init__(max_a, sensor, delay_s, failsafe_s)
        self.grid_phases = grid_phases
        self.confirmed = self.in_force = Bounds(0.0)
        self.failsafe = Bounds(failsafe_a)
        self.car: Car | None = None
        self.meter_wh = 1000.0

    @property
    def car_phases(self) -> tuple[int, ...]:
        """The grid's phases from which its car draws."""
        return self.grid_phases[: self.car.phases] if self.car else ()

    @property
    def on_grid(self) -> Amperes:
        l1, l2, l3 = (self.amperes[0] * (phase in self.car_phases) for phase in range(3))
        return l1, l2, l3

    def settle(self) -> None:
        car, count = self.car, len(self.car_phases)
        drawn_a = min(self.allowed, car.max_a) if car and not car.is_full and self.allowed >= LEAST_A else 0.0
        self.amperes = drawn_a * (count > 0), drawn_a * (count > 1), drawn_a * (count > 2)

    def book(self, seconds: float) -> None:
        if self.car is not None:
            energy_wh = max(0.0, min(self.power_w * seconds / 3600, self.car.room_wh - self.car.energy_wh))
            self.car.energy_wh += energy_wh
            self.meter_wh += energy_wh


class Load(Device):
    """A heat pump or the like. It draws when it likes, up to what it is allowed."""

    wanted_w = 0.0

    def settle(self) -> None:
        self.amperes = evenly(min(self.wanted_w, self.allowed))


class Inverter(Device):
    def settle(self, sun_w: float) -> None:
        self.amperes = evenly(min(sun_w, self.allowed))


class Battery(Device):
    """It has a true meter of its own, and by that it follows the house within its bounds."""

    capacity_wh = 10_000.0
    stored_wh = 5000.0
    efficiency = 0.95
    """Each way."""

    def settle(self, surplus_w: float) -> None:
        power_w = min(max(surplus_w, self.in_force.low), self.in_force.high)
        most_w = 0.0 if self.conduct is Conduct.REBOOTS else self.most
        lowest_w, highest_w = -most_w * (self.stored_wh > 0), most_w * (self.stored_wh < self.capacity_wh)
        self.amperes = evenly(min(max(power_w, lowest_w), highest_w))

    def book(self, seconds: float) -> None:
        energy_wh = self.power_w * seconds / 3600
        energy_wh *= self.efficiency if energy_wh > 0 else 1 / self.efficiency
        self.stored_wh = min(self.capacity_wh, max(0.0, self.stored_wh + energy_wh))
