"""The box's own cycle and planner as a replay's controller."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any, Self

from clscore.errors import Failure
from clscore.records.drivers import EVERYBODY
from clscore.times import QUARTER_HOUR, quarter_start
from clslab.replay.engine import KW_PER_A, MAX_A, Car
from clslab.replay.market import Market
from steuerbox.config.devices import ChargerSettings
from steuerbox.config.sections import SiteSettings
from steuerbox.control.charging.sessions import ChargePointState
from steuerbox.control.cycle import ControlState, Decision, decide
from steuerbox.control.schedule import Schedule
from steuerbox.model.charge_requests import ChargeRequest, DefaultRequest, Mode, Vehicle
from steuerbox.model.readings import ChargerReading
from steuerbox.model.reasons import Reason
from steuerbox.model.sessions import ChargingSession
from steuerbox.model.site import Site
from steuerbox.model.snapshot import Snapshot

_VEHICLE = Vehicle(label="Replay", kwh_per_100km=20, max_a=MAX_A)
_NO_DEFAULT = DefaultRequest(automatic=False)
_AT_REST = (Reason.NO_CAR, Reason.TARGET_REACHED, Reason.PLAN_WAITING)
_MOST_CYCLES = 50
# The box's timers end at moments that a decision does not name.
_WHILE_HELD_BACK = timedelta(minutes=5)


class BoxController:
    """Each driver enters the true departure and energy on plugging in.

    Between calls, `state` may be given commands, and `inputs` further fields of the snapshot.
    """

    def __init__(self, site: Site, market: Market) -> None:
        self.site = site
        self.state = ControlState(charge_points={name: ChargePointState() for name in site.chargers})
        self.inputs: dict[str, Any] = {}
        self.after_cycle: list[Callable[[Snapshot, Decision], None]] = []
        self.plans = 0
        self.fallbacks = 0
        self._market = market
        self._cars: dict[str, Car] = {}
        self._left_kwh = dict.fromkeys(site.chargers, 0.0)
        self._accepted_a = dict.fromkeys(site.chargers, 0.0)

    @classmethod
    def of(cls, wallboxes: Iterable[str], market: Market, fuse_a: float | None = None) -> Self:
        """With the box's default settings."""
        chargers = dict.fromkeys(wallboxes, ChargerSettings(max_a=MAX_A, failsafe_a=0))
        return cls(Site(SiteSettings(fuse_a=fuse_a), chargers), market)

    def steer(self, now: datetime, cars: Mapping[str, Car]) -> tuple[Mapping[str, float], datetime]:
        if gone := [name for name, car in self._cars.items() if cars.get(name) is not car]:
            for name in gone:
                self._left_kwh[name] += self._cars.pop(name).energy_kwh
            self._cycle(now)
        if new := {name: car for name, car in cars.items() if name not in self._cars}:
            self._cars |= new
            # Books the energy so far, before the new charges begin.
            self._cycle(now)
            charge_points = {
                name: replace(self.state.charge_points[name], charge=_charge(car, now))
                for name, car in new.items()
            }
            self.state = replace(self.state, charge_points={**self.state.charge_points, **charge_points})
        decision = self._settle(now)
        return self._accepted_a, self._next_look(decision, now)

    def _settle(self, now: datetime) -> Decision:
        """The box frees a share before it grants it, so a change takes several cycles."""
        for _ in range(_MOST_CYCLES):
            before_a, decision = self._accepted_a, self._cycle(now)
            if (request := decision.plan_request) is not None:
                plan = request.solve(self.site.planning.budget_s)
                self.plans += 1
                self.fallbacks += plan.fallback is not None
                self.state = replace(self.state, schedule=Schedule.of(request, plan))
            elif before_a == self._accepted_a:
                return decision
        raise Failure(f"the box's cycle did not come to rest at {now.isoformat()}")

    def _cycle(self, now: datetime) -> Decision:
        readings = {name: self._reading(name) for name in self.site.chargers}
        prices = self._market.known_at(now)
        snapshot = Snapshot(
            now, now.timestamp(), readings, prices, _NO_DEFAULT, _VEHICLE, admission=EVERYBODY, **self.inputs
        )
        decision = decide(self.site, self.state, snapshot)
        self.state = decision.state
        self._accepted_a = self._accepted_a | {
            name: told.current_a for name, told in decision.chargers.items()
        }
        for observer in self.after_cycle:
            observer(snapshot, decision)
        return decision

    def _reading(self, name: str) -> ChargerReading:
        car = self._cars.get(name)
        drawn_a = self._accepted_a[name] if car and car.missing_kwh else 0.0
        return ChargerReading(
            online=True,
            plugged=car is not None,
            accepted_a=self._accepted_a[name],
            failsafe_a=0,
            power_w=drawn_a * KW_PER_A * 1000,
            currents_a=(drawn_a, drawn_a, drawn_a),
            meter_wh=Decimal((self._left_kwh[name] + (car.energy_kwh if car else 0)) * 1000),
        )

    def _next_look(self, decision: Decision, now: datetime) -> datetime:
        caps = decision.caps.values()
        moments = [
            self._market.next_publication(now),
            *(cap.until for cap in caps if cap.until and cap.until > now),
        ]
        if self.inputs or any(self.state.commands.open_commands()):
            moments.append(quarter_start(now) + QUARTER_HOUR)
        if any(cap.max_a == 0 and cap.reason not in _AT_REST for cap in caps):
            moments.append(now + _WHILE_HELD_BACK)
        return min(moments)


def _charge(car: Car, now: datetime) -> ChargingSession:
    range_km = _VEHICLE.range_km(car.stay.energy_kwh * 1000)
    return ChargingSession(
        ChargeRequest(mode=Mode.COST, target_range_km=range_km, departure=car.stay.departure), _VEHICLE, now
    )
