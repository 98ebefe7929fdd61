"""Between the sharing and the wallboxes: what each holds and claims, and what it is then told."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from steuerbox.config.devices import MIN_CURRENT_A, VOLTS, ChargerSettings
from steuerbox.control.allocation.headroom import Headroom
from steuerbox.control.allocation.limits import Consumer, Grant, LastGrant, Precedence
from steuerbox.control.allocation.sharing import PhaseOption, PowerRequest, share
from steuerbox.control.charging.sessions import ChargePointState
from steuerbox.control.estimation.household import MeteredShare
from steuerbox.model.phases import UNLIMITED, PhasePower, one_ampere
from steuerbox.model.readings import ChargerReading
from steuerbox.model.reasons import Cap, Demand, DeviceKey, Reason
from steuerbox.model.site import Site

_REST_S = 120.0
_LEAST_ON_ONE_PHASE_S = 300.0
# Lets a car that takes less than it is offered show that it would take more.
_HEADROOM_A = 2.0


@dataclass(frozen=True)
class Charger:
    """One wallbox in one cycle."""

    name: str
    settings: ChargerSettings
    reading: ChargerReading
    bay: ChargePointState
    usage: LastGrant

    @property
    def key(self) -> DeviceKey:
        return key_of(self.name)

    @property
    def most_a(self) -> float:
        hardware_a = self.reading.hardware_max_a or 0.0
        return min(self.settings.max_a, hardware_a) if hardware_a >= MIN_CURRENT_A else self.settings.max_a

    @property
    def phases(self) -> int:
        """The most that the car may turn out to use."""
        wired = self.settings.phases if self._may_switch else self.reading.phases or self.settings.phases
        return min(self.bay.car.phases or wired, wired)

    @property
    def expected_phases(self) -> int:
        """What the car really does counts for more than the vehicle list."""
        listed = self.bay.charge.vehicle.phases if self.bay.charge else 3
        return min(self.phases, self.bay.car.phases or listed)

    @property
    def expected_a(self) -> float:
        listed_a = self.bay.charge.vehicle.max_a if self.bay.charge else math.inf
        return min(self.most_a, self.bay.car.max_a or listed_a)

    @property
    def can_switch(self) -> bool:
        return self._may_switch and self.phases > 1

    @property
    def _may_switch(self) -> bool:
        return self.settings.phase_switching and self.reading.can_switch_phases

    @property
    def is_deaf(self) -> bool:
        return not self.reading.online or self.reading.accepted_a is None or self.reading.refused

    @property
    def held(self) -> PhasePower:
        """What it may be drawing, as far as we can tell."""
        settings, reading, bay = self.settings, self.reading, self.bay
        if reading.online and reading.accepted_a is not None:
            if not bay.plugged:
                return PhasePower()
            if reading.refused:
                return self._load(self.phases, self.most_a)
            confirmed = self._load(
                min(self.phases, reading.phases or 3), min(reading.accepted_a, self.most_a)
            )
            # A setpoint may be in force before the station has said so.
            return confirmed.at_least(self.usage.told)
        if reading.failsafe_a is None:
            return self._load(settings.phases, settings.max_a)
        has_fallen_back = bay.silent_s >= settings.failsafe_s
        held_a = reading.failsafe_a if has_fallen_back else max(reading.failsafe_a, bay.car.offered_a)
        return self._load(settings.phases, held_a)

    def share_of_meter(self) -> MeteredShare:
        """What a silent wallbox draws counts as household, and what it may draw is reserved besides."""
        reading, held = self.reading, self.held
        if not reading.online or reading.accepted_a is None:
            return MeteredShare(PhasePower(), PhasePower())
        if reading.currents_a is not None:
            on_grid = dict(zip(self.settings.grid_phases, reading.currents_a, strict=False))
            l1_a, l2_a, l3_a = (on_grid.get(phase, 0.0) for phase in range(3))
            power_w = sum(reading.currents_a) * VOLTS if reading.power_w is None else reading.power_w
            return MeteredShare(held, PhasePower(l1_a, l2_a, l3_a, power_w))
        if reading.power_w is None:
            return MeteredShare(held, held)
        phases = min(self.expected_phases, reading.phases or 3)
        return MeteredShare(held, self._load(phases, reading.power_w / (phases * VOLTS)))

    def taker(self, demand: Demand, own_limit_w: float | None, is_blind: bool) -> Consumer:
        """`is_blind`: the grid meter is silent, so only the failsafe current is known to be safe."""
        car, most_a = self.bay.car, self.most_a
        if is_blind:
            most_a = min(most_a, self.settings.failsafe_a)
        if not self.reading.online:
            most_a = min(most_a, max(self.held[:3]))
        counts = [1, self.phases] if self.can_switch else [self.phases]
        on_one_phase = self.reading.phases == 1
        must_stay = on_one_phase and car.phases_for_s < max(
            _LEAST_ON_ONE_PHASE_S, self.reading.switch_pause_s
        )
        if self.can_switch and (demand.on_one_phase or must_stay):
            counts = [1]
        ways = tuple(self._way(count, most_a, own_limit_w) for count in counts)
        w_per_a = VOLTS * (1 if self.can_switch and demand.on_one_phase else self.phases)
        need_a = min(demand.planned_a or demand.cap.max_a, (car.max_a or math.inf) + _HEADROOM_A)
        urgency = -1 if car.rest else int(demand.cap.reason is Reason.MINIMUM_RANGE)
        standing = Precedence.PLANNED_CAR if demand.planned_a else Precedence.EAGER_CAR
        rank = (urgency, self.settings.priority, standing)
        claim = PowerRequest(
            self.key, rank, ways, need_a * w_per_a, demand.cap.max_a * w_per_a, not on_one_phase
        )
        return Consumer(claim, self.held, is_deaf=self.is_deaf, rest_s=_REST_S)

    def cap(
        self, demand: Demand, grant: Grant, room: Headroom, own_limit_w: float | None, is_blind: bool
    ) -> Cap:
        max_a, wanted = grant.draw.current_a if grant.draw else 0.0, demand.cap
        if not self.reading.online or self.reading.refused:
            return Cap(max_a, Reason.REFUSED if self.reading.online else Reason.OFFLINE)
        waits = wanted.reason in (Reason.PLAN_WAITING, Reason.PLANNING, Reason.SOLAR_WAITING)
        if room.grid_w == 0 and (waits or wanted.max_a):
            return Cap(max_a, room.power_reason, room.until)
        if is_blind and self.settings.failsafe_a <= max_a < wanted.max_a:
            return Cap(max_a, Reason.NO_METER)
        if own_limit_w is not None and wanted.max_a * self.phases * VOLTS > own_limit_w:
            return Cap(max_a, grant.reason or room.power_reason, room.until)
        if grant.reason is None or not wanted.max_a or self.bay.car.rest:
            return Cap(max_a, wanted.reason, wanted.until)
        return Cap(max_a, grant.reason, grant.until)

    def phases_for(self, grant: Grant) -> Literal[1, 3] | None:
        if grant.draw is None or not self.can_switch:
            return None
        return 1 if grant.draw.way.unit.power_w == VOLTS else 3

    def _way(self, phases: int, most_a: float, own_limit_w: float | None) -> PhaseOption:
        if own_limit_w is not None:
            most_a = min(most_a, own_limit_w / (phases * VOLTS))
        return PhaseOption(one_ampere(self.settings.grid_phases[:phases]), MIN_CURRENT_A, most_a)

    def _load(self, phases: int, current_a: float) -> PhasePower:
        return PhasePower().plus(one_ampere(self.settings.grid_phases[:phases]), current_a)


def key_of(name: str) -> DeviceKey:
    return DeviceKey("charger", name)


def failsafe_currents(
    site: Site, limit_w: float | None, own_limits_w: Mapping[str, float]
) -> dict[str, float]:
    """Together they keep to the limit, whichever cars are plugged in after the box has died.

    That they fit the fuse is checked with the configuration.
    """
    if limit_w is None:
        return {name: settings.failsafe_a for name, settings in site.chargers.items()}
    claims = []
    for name, settings in site.chargers.items():
        unit = one_ampere(settings.grid_phases)
        most_a = min(settings.failsafe_a, own_limits_w.get(name, math.inf) / unit.power_w)
        claims.append(
            PowerRequest(
                name, (settings.priority,), (PhaseOption(unit, MIN_CURRENT_A, most_a),), math.inf, math.inf
            )
        )
    draws, _ = share(claims, UNLIMITED._replace(power_w=limit_w))
    return {name: draws[name].current_a if name in draws else 0.0 for name in site.chargers}
