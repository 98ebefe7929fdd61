"""The pure cycle on a virtual clock, with ideal wallboxes that accept each setpoint by the next cycle."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from clscore.messages.commands import GridStateCommand
from clscore.messages.prices import Prices
from clscore.records.drivers import EVERYBODY
from steuerbox.config.devices import ChargerSettings
from steuerbox.config.grid import GridTerms
from steuerbox.config.sections import PlanningSettings, SiteSettings
from steuerbox.control.charging.sessions import ChargePointState
from steuerbox.control.cycle import ControlState, decide
from steuerbox.control.schedule import Schedule
from steuerbox.model.charge_requests import ChargeRequest, DefaultRequest, Vehicle
from steuerbox.model.prices import PriceCurve
from steuerbox.model.readings import ChargerReading
from steuerbox.model.sessions import ChargingSession
from steuerbox.model.site import Site
from steuerbox.model.snapshot import Snapshot

START = datetime(2026, 3, 10, 18, tzinfo=UTC)
VEHICLE = Vehicle(label="Test", kwh_per_100km=20, battery_kwh=54)


def minutes(count):
    return START + timedelta(minutes=count)


def light(number, state, **fields):
    issued_at = fields.pop("issued_at", START + timedelta(microseconds=number))
    return GridStateCommand(id=f"c{number}", issued_at=issued_at, state=state, **fields)


class VirtualSite:
    def __init__(self, prices=(), names=("garage",), minimum_w=None, **settings):
        chargers = {name: ChargerSettings() for name in names}
        planning = PlanningSettings(start_cost_eur=0)
        self.site = Site(SiteSettings(**settings), chargers, planning, GridTerms(minimum_w))
        self.now = START
        self.state = ControlState(charge_points={name: ChargePointState() for name in names})
        self.default_request = DefaultRequest()
        self.car_phases = 3
        self.plans = 0
        self.set_prices(prices)
        idle = ChargerReading(
            True, plugged=False, accepted_a=0, failsafe_a=6, power_w=0, meter_wh=Decimal(9000)
        )
        self.readings = dict.fromkeys(names, idle)
        self.cycle()

    def set_prices(self, prices):
        self.prices = PriceCurve()
        if prices:
            known = [True] * len(prices)
            self.prices = PriceCurve.of(Prices(issued_at=START, start=START, eur_per_mwh=prices, known=known))

    def report(self, name="garage", **changes):
        self.readings[name] = replace(self.readings[name], **changes)
        self.cycle()

    def wish(self, name="garage", car=VEHICLE, **fields):
        self.report(name, plugged=True)
        point = replace(
            self.state.charge_points[name], charge=ChargingSession(ChargeRequest(**fields), car, self.now)
        )
        self.state = replace(self.state, charge_points={**self.state.charge_points, name: point})
        self.cycle()

    def command(self, command):
        self.state = replace(self.state, commands=self.state.commands.accept(command, self.now))
        self.cycle()

    def snapshot(self):
        elapsed_s = (self.now - START).total_seconds()
        return Snapshot(
            self.now,
            elapsed_s,
            dict(self.readings),
            self.prices,
            self.default_request,
            VEHICLE,
            admission=EVERYBODY,
        )

    def cycle(self):
        self.decision = decide(self.site, self.state, self.snapshot())
        self.state = self.decision.state
        if request := self.decision.plan_request:
            self.plans += 1
            self.state = replace(self.state, schedule=Schedule.of(request, request.solve(20)))
            self.cycle()

    def run_until(self, end, step_s=10):
        while self.now < end:
            for name, setpoint in self.decision.chargers.items():
                self._follow(name, setpoint, step_s)
            self.now += timedelta(seconds=step_s)
            self.cycle()

    def _follow(self, name, setpoint, step_s):
        reading = self.readings[name]
        if reading.online:
            drawn_a = setpoint.current_a if reading.plugged else 0
            power_w = drawn_a * 230 * self.car_phases
            self.readings[name] = replace(
                reading,
                accepted_a=setpoint.current_a,
                failsafe_a=setpoint.failsafe_a,
                power_w=power_w,
                currents_a=tuple(drawn_a if phase < self.car_phases else 0 for phase in range(3)),
                meter_wh=reading.meter_wh + Decimal(power_w * step_s / 3600),
            )

    def cap(self, name="garage"):
        cap = self.decision.caps[name]
        return round(cap.max_a, 2), cap.reason

    def charge(self, name="garage"):
        return self.state.charge_points[name].charge

    def outcomes(self):
        return {held.command.id: held.outcome for held in self.state.commands.held}
