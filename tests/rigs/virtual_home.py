"""A whole house on the virtual clock: grid meter, PV, battery, heat pump, and cars with their quirks."""

import math
from dataclasses import dataclass, replace
from datetime import timedelta
from decimal import Decimal

from clscore.messages.commands import FunctionCommand
from steuerbox.config.codings import LoadLevel
from steuerbox.config.devices import BatterySettings, ChargerSettings, InverterSettings, LimitedLoadSettings
from steuerbox.config.grid import GridTerms
from steuerbox.config.relays import RelaySettings
from steuerbox.config.sections import PlanningSettings, SiteSettings
from steuerbox.control.charging.sessions import ChargePointState
from steuerbox.control.cycle import ControlState
from steuerbox.control.estimation.forecast import History, Mean, Profiles
from steuerbox.control.estimation.site import SiteEstimate
from steuerbox.model.charge_requests import DefaultRequest
from steuerbox.model.prices import PriceCurve, PriceSlot
from steuerbox.model.readings import (
    BatteryReading,
    ChargerReading,
    InverterReading,
    LimitedLoadReading,
    MeterReading,
    OutputReading,
    RelayReadings,
)
from steuerbox.model.setpoints import BatterySetpoint
from steuerbox.model.site import Site
from tests.rigs.virtual_site import START, VirtualSite, minutes

BATTERY = {"capacity_wh": 10_000, "max_charge_w": 5000, "max_discharge_w": 5000, "wear_eur_per_kwh": 0.02}
HEAT_PUMP = {"role": "load", "contacts": ["A", "B"], "coding": "fnn-2bit", "rated_w": 6000}


def function(number, **fields):
    return FunctionCommand(id=f"c{number}", issued_at=START + timedelta(microseconds=number), **fields)


@dataclass
class Car:
    phases: int = 3
    is_full: bool = False
    sleeps_through: int = 0
    """How many offers it ignores."""
    drawn_a: tuple = (0, 0, 0)
    starts: int = 0


class VirtualHome(VirtualSite):
    def __init__(
        self,
        prices=(),
        chargers=None,
        battery=None,
        outputs=None,
        limited=None,
        grid=None,
        meter=True,
        stored_wh=5000,
        **site,
    ):
        chargers = {name: ChargerSettings(**each) for name, each in (chargers or {"garage": {}}).items()}
        board = {"driver": "gpio", "chip": "/dev/null", "relays": dict(zip("ABCDEF", range(6), strict=True))}
        self.site = Site(
            SiteSettings(**site),
            chargers,
            PlanningSettings(start_cost_eur=0),
            grid or GridTerms(module_w=10_000),
            inverters={"roof": InverterSettings(peak_w=10_000)},
            batteries={"battery": BatterySettings(**BATTERY | battery)} if battery is not None else {},
            relays=RelaySettings(boards={"board": board}, outputs=outputs or {}),
            limited_loads={name: LimitedLoadSettings(**each) for name, each in (limited or {}).items()},
        )
        self.now, self.plans, self.default_request = START, 0, DefaultRequest()
        # It has learned a house that takes 690 W, and a roof that yields nothing.
        learned = Profiles(dict.fromkeys(range(192), Mean(690, 8)), dict.fromkeys(range(96), Mean(0, 4)))
        self.state = ControlState(
            charge_points={name: ChargePointState() for name in chargers},
            estimate=SiteEstimate(history=History(learned)),
        )
        self.cars = {name: Car() for name in chargers}
        self.readings = {
            name: ChargerReading(
                True, None, False, 0, 6, None, 0, (0, 0, 0), Decimal(9000), each.phases, each.phase_switching
            )
            for name, each in chargers.items()
        }
        self.house_a, self.sun_w, self.stored_wh = [1, 1, 1], 0, stored_wh
        self.has_meter, self.meter_is_silent, self.meter_has_phases = meter, False, True
        self.wallbox_lag_s = self.meter_lag_s = 0
        self.market = self.pv_forecast = None
        self.steps = {
            name: each.step_for(100 if each.role == "feed-in" else LoadLevel.FREE)
            for name, each in self.site.relays.outputs.items()
        }
        self.limits_w = dict.fromkeys(self.site.limited_loads)
        self.inverter_limit_w, self.battery_range = None, BatterySetpoint()
        self.past, self.imported_wh = [], {}
        self.set_prices(prices)
        self._settle(0)
        self.cycle()

    def set_prices(self, prices, feed_in=0.08):
        """The last price goes on for two days."""
        padded = [*prices, *prices[-1:] * 192]
        self.prices = PriceCurve(
            tuple(PriceSlot(minutes(15 * n), p / 1000, True, feed_in) for n, p in enumerate(padded))
        )

    def snapshot(self):
        snapshot = super().snapshot()
        then = self._ago(self.wallbox_lag_s)[2]
        chargers = {
            name: replace(now, power_w=then[name].power_w, currents_a=then[name].currents_a)
            if now.online
            else now
            for name, now in self.readings.items()
        }
        read_at, grid_a, _ = self._ago(self.meter_lag_s)
        meter = MeterReading(True, None, sum(grid_a) * 230, grid_a if self.meter_has_phases else None)
        meter = replace(meter, measured_at_s=(read_at - START).total_seconds())
        battery = BatteryReading(True, None, self.battery_w, self.stored_wh / 100, True, self.battery_range)
        return replace(
            snapshot,
            chargers=chargers,
            meter=(MeterReading(problem="no answer") if self.meter_is_silent else meter)
            if self.has_meter
            else None,
            inverters={
                "roof": InverterReading(True, None, self.pv_w, None, 10_000, True, self.inverter_limit_w)
            },
            batteries=dict.fromkeys(self.site.batteries, battery),
            relays=RelayReadings({name: OutputReading(True, step=step) for name, step in self.steps.items()}),
            limited_loads={
                name: LimitedLoadReading(True, None, self._limited_w(name), limit_w)
                for name, limit_w in self.limits_w.items()
            },
            market=self.market,
            pv_forecast=self.pv_forecast,
        )

    def run(self, seconds, step_s=5):
        """Returns the highest current on any phase at each step."""
        end, peaks_a = self.now + timedelta(seconds=seconds), []
        while self.now < end:
            decision = self.decision
            for name, setpoint in decision.chargers.items():
                self._follow(name, setpoint, step_s)
            self.steps, self.limits_w = dict(decision.outputs), dict(decision.limited_loads)
            self.inverter_limit_w = decision.inverters["roof"].limit_w
            self.battery_range = decision.batteries.get("battery", BatterySetpoint())
            self._settle(step_s)
            peaks_a.append(max(self.grid_a))
            self.cycle()
        return peaks_a

    @property
    def grid_w(self):
        return sum(self.grid_a) * 230

    def _follow(self, name, setpoint, step_s):
        reading, car = self.readings[name], self.cars[name]
        if not reading.online or reading.refused:
            return
        phases = setpoint.phases or reading.phases
        if car.sleeps_through and reading.accepted_a and not setpoint.current_a:
            car.sleeps_through -= 1
        current_a = setpoint.current_a if reading.plugged and not (car.is_full or car.sleeps_through) else 0
        drawn_a = tuple(current_a if phase < min(phases, car.phases) else 0 for phase in range(3))
        car.starts += any(drawn_a) and (not any(car.drawn_a) or phases != reading.phases)
        car.drawn_a, power_w = drawn_a, sum(drawn_a) * 230
        self.readings[name] = replace(
            reading,
            accepted_a=setpoint.current_a,
            failsafe_a=setpoint.failsafe_a,
            phases=phases,
            power_w=power_w,
            currents_a=drawn_a,
            meter_wh=reading.meter_wh + Decimal(power_w * step_s / 3600),
        )

    def _limited_w(self, name):
        rated_w = self.site.limited_loads[name].rated_w
        return rated_w if self.limits_w[name] is None else self.limits_w[name]

    def _settle(self, step_s):
        grid_a = list(self.house_a)
        for name, car in self.cars.items():
            for terminal, digit in enumerate(self.site.chargers[name].rotation[1::2]):
                grid_a[int(digit) - 1] += car.drawn_a[terminal]
        self.pv_w = min(self.sun_w, math.inf if self.inverter_limit_w is None else self.inverter_limit_w)
        self.loads_w = sum(load.most_w(self.steps[name]) for name, load in self.site.relays.loads.items())
        self.loads_w += sum(map(self._limited_w, self.limits_w))
        self.battery_w = self._battery_w(self.pv_w - self.loads_w - sum(grid_a) * 230, step_s)
        self.grid_a = tuple(a + (self.loads_w + self.battery_w - self.pv_w) / 690 for a in grid_a)
        slot = (self.now - START) // timedelta(minutes=15)
        self.imported_wh[slot] = self.imported_wh.get(slot, 0) + self.grid_w * step_s / 3600
        self.now += timedelta(seconds=step_s)
        self.past = [*self.past[-40:], (self.now, self.grid_a, dict(self.readings))]

    def _battery_w(self, surplus_w, step_s):
        if not self.site.batteries:
            return 0
        low, high = self.battery_range.min_w, self.battery_range.max_w
        power_w = min(max(surplus_w, -5000 if low is None else low), 5000 if high is None else high)
        power_w = min(
            max(power_w, -5000 if self.stored_wh > 0 else 0), 5000 if self.stored_wh < 10_000 else 0
        )
        self.stored_wh += power_w * step_s / 3600 * 0.9 ** (0.5 if power_w > 0 else -0.5)
        return power_w

    def _ago(self, seconds):
        moment = self.now - timedelta(seconds=seconds)
        return next((each for each in reversed(self.past) if each[0] <= moment), self.past[0])


def plugged(home, *names):
    for name in names or home.cars:
        home.report(name, plugged=True)
    return home
