"""What all simulated Modbus wallboxes do. Each make adds its registers, written from its own documents."""

import math
import time
from abc import ABC, abstractmethod
from pathlib import Path
from typing import ClassVar

from clscore.address import Address
from clslab.devices.car import Car
from clslab.devices.modbus.server import (
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    Device,
    ModbusServer,
    Refused,
    Served,
    Silent,
)
from clslab.devices.modbus.words import Registers, answer

_BOOT_S = 2.0
_MOST_VIOLATIONS = 1000


class ModbusStation(Served, ABC):
    """A SimulatedWallbox."""

    unit: ClassVar[int] = 255
    write_functions: ClassVar[tuple[int, ...]] = (6, 16)
    fed_by_reads: ClassVar[bool] = False
    switch_pause_s: ClassVar[float] = 0.0

    def __init__(self, listen: Address | Path, max_a: float = 16, *, rtu: bool = False) -> None:
        self.server = ModbusServer(listen, self.units(), rtu=rtu)
        self.max_a = max_a
        self.serial = 90_000_002
        self.violations: list[str] = []
        self.writes: list[tuple[int, list[int]]] = []
        """The latest ones."""
        self.refused_registers: set[int] = set()
        self.ignored_registers: set[int] = set()
        """Writes to these are acknowledged and have no effect."""
        self.has_fault = False
        self.car: Car | None = None
        self.meter_wh = 1_250_000.0
        self.charge_wh = 0.0
        self.limit_a = max_a
        self.released = True
        self.failsafe_a = 0.0
        self.timeout_s = 0.0
        self.phases = 3
        self.tripped = False
        self.fed_at = time.monotonic()
        self._car_phases = 3
        self._ready_at = self._switched_at = -math.inf
        self.power_on()

    def units(self) -> dict[int, Device]:
        return {self.unit: self}

    def power_on(self) -> None:
        """Sets what the make has after a power cut."""
        self.limit_a, self.released = self.max_a, True

    @abstractmethod
    def registers(self, function: int) -> Registers: ...

    @abstractmethod
    def store(self, address: int, words: list[int]) -> None:
        """Raises Refused for what the make does not take."""

    def plug(self, car: Car) -> None:
        self.unplug()
        self.car, self._car_phases, self.charge_wh = car, car.phases, 0.0
        self._catch_up()

    def unplug(self) -> None:
        self._catch_up()
        self.car = None

    def reboot(self) -> None:
        self._catch_up()
        self._ready_at = self.fed_at = time.monotonic() + _BOOT_S
        self.tripped = False
        self.power_on()
        self._catch_up()
        self.server.hang_up()

    @property
    def plugged(self) -> bool:
        return self.car is not None

    @property
    def offered_a(self) -> float:
        self._catch_up()
        return self._offer_a(time.monotonic())

    @property
    def power_w(self) -> float:
        self._catch_up()
        return self.car.power_w if self.car else 0.0

    @property
    def currents_a(self) -> tuple[float, float, float]:
        self._catch_up()
        return self.car.currents_a if self.car else (0.0, 0.0, 0.0)

    def read(self, function: int, address: int, count: int) -> list[int]:
        self._receive()
        if self.fed_by_reads:
            self.feed()
        return answer(self.registers(function), address, count)

    def write(self, function: int, address: int, values: list[int]) -> None:
        self._receive()
        self.writes = [*self.writes[-999:], (address, values)]
        if address in self.refused_registers:
            raise Refused(ILLEGAL_VALUE)
        if self.fed_by_reads:
            self.feed()
        try:
            if function not in self.write_functions:
                raise Refused(ILLEGAL_FUNCTION)
            if address not in self.ignored_registers:
                self.store(address, values)
        except Refused:
            self.note(f"register {address} does not take {values} by function {function}")
            raise
        self._catch_up()

    def feed(self) -> None:
        self.fed_at, self.tripped = time.monotonic(), False

    def switch_phases(self, phases: int) -> None:
        if self.power_w:
            self.note("the phases were switched under load")
        if time.monotonic() - self._switched_at < self.switch_pause_s:
            self.note(f"two phase switches came within {self.switch_pause_s:g} s")
        self.phases, self._switched_at = phases, time.monotonic()

    def note(self, violation: str) -> None:
        if len(self.violations) < _MOST_VIOLATIONS:
            self.violations.append(violation)

    def _receive(self) -> None:
        if time.monotonic() < self._ready_at:
            raise Silent
        self._catch_up()

    def _offer_a(self, now: float) -> float:
        if now < self._ready_at or self.has_fault:
            return 0.0
        # A tripped watchdog overrules a pause as well as a limit.
        current_a = min(self.failsafe_a if self.tripped else self.limit_a * self.released, self.max_a)
        return current_a if current_a >= 6 else 0.0

    def _catch_up(self) -> None:
        now, trips_at = time.monotonic(), self.fed_at + self.timeout_s
        if self.timeout_s and not self.tripped and trips_at <= now:
            self.tripped = True
            self._signal(trips_at)
        self._signal(now)

    def _signal(self, now: float) -> None:
        if car := self.car:
            before_wh = car.stored_wh
            car.offer(self._offer_a(now), now)
            car.phases = min(self._car_phases, self.phases)
            self.meter_wh += car.stored_wh - before_wh
            self.charge_wh += car.stored_wh - before_wh
