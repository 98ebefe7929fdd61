"""The box's own cycle and planner as a replay's controller."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any, Self

from clscore.errors import Failure
from clscore.records.drivers import EVERYBODY
from clscore.times import QUARTER_HOUR, quarter_start
from clslab.replay.engine import MAX_A, Car, Garage
from clslab.replay.market import Market
from clslab.simulation.drivers import HouseDrivers
from steuerbox.config.devices import ChargerSettings
from steuerbox.config.sections import SiteSettings
from steuerbox.control.charging.sessions import ChargePointState
from steuerbox.control.cycle import ControlState, Decision, decide
from steuerbox.control.schedule import Schedule
from steuerbox.model.charge_requests import ChargeRequest, DefaultRequest, Mode, Vehicle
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

    @classmethod
    def of(cls, wallboxes: Iterable[str], market: Market, fuse_a: float | None = None) -> Self:
        """With the box's default settings."""
        chargers = dict.fromkeys(wallboxes, ChargerSettings(max_a=MAX_A, failsafe_a=0))
        return cls(Site(SiteSettings(fuse_a=fuse_a), chargers), market)

    def steer(self, now: datetime, garage: Garage) -> datetime:
        garage.settle(now.timestamp())
        new = {name: car for name, car in garage.cars.items() if self._cars.get(name) is not car}
        has_changed, self._cars = self._cars != garage.cars, dict(garage.cars)
        if has_changed:
            # Books the energy so far, before charges end or begin.
            self._cycle(now, garage)
        if new:
            charge_points = {
                name: replace(self.state.charge_points[name], charge=_charge(car, now))
                for name, car in new.items()
            }
            self.state = replace(self.state, charge_points={**self.state.charge_points, **charge_points})
        return self._next_look(self._settle(now, garage), now)

    def _settle(self, now: datetime, garage: Garage) -> Decision:
        """The box frees a share before it grants it, so a change takes several cycles."""
        for _ in range(_MOST_CYCLES):
            before_a, decision = _accepted_a(garage), self._cycle(now, garage)
            if (request := decision.plan_request) is not None:
                plan = request.solve(self.site.planning.budget_s)
                self.plans += 1
                self.fallbacks += plan.fallback is not None
                self.state = replace(self.state, schedule=Schedule.of(request, plan))
            elif before_a == _accepted_a(garage):
                return decision
        raise Failure(f"the box's cycle did not come to rest at {now.isoformat()}")

    def _cycle(self, now: datetime, garage: Garage) -> Decision:
        drivers = HouseDrivers(garage, self.site)
        snapshot = Snapshot(
            now=now,
            monotonic_s=now.timestamp(),
            prices=self._market.known_at(now),
            default_request=_NO_DEFAULT,
            default_vehicle=_VEHICLE,
            admission=EVERYBODY,
            **drivers.read(),
            **self.inputs,
        )
        decision = decide(self.site, self.state, snapshot)
        self.state = decision.state
        drivers.write(decision)
        garage.settle(now.timestamp())
        for observer in self.after_cycle:
            observer(snapshot, decision)
        return decision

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


def _accepted_a(garage: Garage) -> list[float]:
    return [each.confirmed.high for each in garage.wallboxes.values()]


def _charge(car: Car, now: datetime) -> ChargingSession:
    range_km = _VEHICLE.range_km(car.stay.energy_kwh * 1000)
    return ChargingSession(
        ChargeRequest(mode=Mode.COST, target_range_km=range_km, departure=car.stay.departure), _VEHICLE, now
    )
