"""What every wallbox driver must do. A test module subclasses `ChargerContract` and gives a `bench` fixture.

Driver and simulator talk over real sockets, on a clock that skips idle time (see `fast_time.py`), so the
makers' real pauses and watchdogs apply.
"""

import asyncio
import time
from dataclasses import dataclass

import pytest

from clslab.devices.car import Car
from steuerbox.model.setpoints import ChargerSetpoint


@dataclass
class Bench:
    charger: object
    """The running driver, configured with max_a = 16, failsafe_a = 6 and failsafe_s = 60."""
    station: object
    """The running SimulatedWallbox, which is also Lossy."""
    falls_to_a: float = 6
    """0 for a make that can only stop when its watchdog runs out."""
    setpoint: ChargerSetpoint | None = None
    """Given to the driver each second, as the cycle does. None: the cycle has stopped."""

    @property
    def reading(self):
        return self.charger.read()

    async def run(self, seconds):
        """Returns every current that the station offered meanwhile."""
        offers, end = set(), time.monotonic() + seconds
        while time.monotonic() < end:
            await self._cycle()
            offers.add(self.station.offered_a)
        return offers

    async def until(self, condition, within_s=60):
        end = time.monotonic() + within_s
        while not condition():
            assert time.monotonic() < end, f"offers {self.station.offered_a} A, and reads as {self.reading}"
            await self._cycle()

    async def settle(self, current_a, failsafe_a=6, phases=None, within_s=60):
        self.setpoint = ChargerSetpoint(current_a, failsafe_a, phases)
        await self.until(lambda: self.station.offered_a == self.reading.accepted_a == current_a, within_s)

    async def charge(self, current_a=16):
        self.station.plug(Car())
        await self.settle(current_a)
        await self.until(lambda: self.reading.plugged and self.reading.failsafe_a is not None)

    async def _cycle(self):
        if self.setpoint:
            self.charger.allow(self.setpoint)
        await asyncio.sleep(1)


class ChargerContract:
    async def test_a_limit_reaches_the_car_and_is_metered(self, bench):
        await bench.charge()
        await bench.settle(10, within_s=20)
        await bench.until(lambda: bench.reading.power_w == pytest.approx(6900, abs=1))
        await bench.until(lambda: bench.reading.currents_a == pytest.approx((10, 10, 10)))
        assert (bench.reading.online, bench.reading.problem, bench.reading.refused) == (True, None, False)
        assert list(bench.station.violations) == []

    async def test_a_limit_is_rounded_down(self, bench):
        await bench.charge()
        bench.setpoint = ChargerSetpoint(6.98765, 6)
        await bench.until(lambda: bench.reading.accepted_a < 7)
        assert 6 <= bench.station.offered_a <= 6.98765

    async def test_a_pause_outlasts_the_watchdog_and_charging_resumes(self, bench):
        await bench.charge()
        await bench.settle(0, within_s=20)
        assert await bench.run(75) == {0}
        assert bench.reading.plugged
        bench.setpoint = ChargerSetpoint(8, 6)
        assert await bench.run(20) <= {0, 8}
        assert (bench.station.power_w, list(bench.station.violations)) == (5520, [])

    async def test_the_watchdog_trips_only_when_the_cycle_stops(self, bench):
        await bench.charge()
        assert await bench.run(75) == {16}
        assert bench.reading.failsafe_a == bench.falls_to_a
        bench.setpoint = None
        await bench.until(lambda: bench.station.offered_a == bench.falls_to_a, within_s=90)
        await bench.settle(16)

    async def test_lost_and_repeated_messages_are_made_good(self, bench):
        await bench.charge()
        bench.station.lose(requests=1, replies=2)
        await bench.settle(7, within_s=90)
        bench.station.duplicate(replies=5)
        await bench.settle(8, within_s=90)
        await bench.until(lambda: bench.reading.problem is None)

    @pytest.mark.parametrize("current_a", [0, 9])
    async def test_the_limit_returns_after_a_reboot(self, bench, current_a):
        await bench.charge()
        await bench.settle(current_a)
        bench.station.reboot()
        await bench.run(30)
        assert bench.station.offered_a == current_a
        await bench.settle(current_a)
        await bench.until(lambda: bench.reading.failsafe_a == bench.falls_to_a)
