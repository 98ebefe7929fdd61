"""A wallbox in one cycle: what it can do, and what it may be drawing."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from steuerbox.config.devices import MIN_CURRENT_A, VOLTS, ChargerSettings
from steuerbox.control.charging.sessions import ChargePointState, Sunshine, advance
from steuerbox.control.estimation.flows import Flows
from steuerbox.control.estimation.household import MeteredShare
from steuerbox.model.phases import NOTHING, PhasePower, one_ampere
from steuerbox.model.readings import ChargerReading
from steuerbox.model.reasons import DeviceKey
from steuerbox.model.site import Site
from steuerbox.model.snapshot import Snapshot


@dataclass(frozen=True)
class Charger:
    """One wallbox in one cycle."""

    name: str
    settings: ChargerSettings
    reading: ChargerReading
    point: ChargePointState
    told: PhasePower
    """What the last cycle allowed it."""
    max_unbalance_a: float = math.inf
    circuit_a: float = math.inf
    """Its part of the sub-circuits behind which it hangs, if all cars there charge at once."""

    @property
    def key(self) -> DeviceKey:
        return DeviceKey("charger", self.name)

    @property
    def most_a(self) -> float:
        hardware_a = self.reading.hardware_max_a or 0.0
        return min(self.settings.max_a, hardware_a) if hardware_a >= MIN_CURRENT_A else self.settings.max_a

    @property
    def phases(self) -> int:
        """The most that the car may turn out to use."""
        wired = self.settings.phases if self._may_switch else self.reading.phases or self.settings.phases
        return min(self.point.car.phases or wired, wired)

    @property
    def expected_phases(self) -> int:
        """What the car really does counts for more than the vehicle list."""
        listed = self.point.charge.vehicle.phases if self.point.charge else 3
        return min(self.phases, self.point.car.phases or listed)

    @property
    def expected_a(self) -> float:
        listed_a = self.point.charge.vehicle.max_a if self.point.charge else math.inf
        stays_unknown = self.reading.power_w is None and self.point.car.shown_phases is None
        even_a = self.max_unbalance_a if self.expected_phases < 3 or stays_unknown else math.inf
        return min(self.most_a, self.point.car.max_a or listed_a, even_a, self.circuit_a)

    @property
    def loaded_phases(self) -> tuple[int, ...]:
        """The grid's phases that the car has been seen to use; all, until it has drawn."""
        return self.settings.grid_phases[: min(self.phases, self.point.car.shown_phases or 3)]

    @property
    def can_switch(self) -> bool:
        return self._may_switch and self.phases > 1

    @property
    def _may_switch(self) -> bool:
        return self.settings.phase_switching and self.reading.can_switch_phases

    @property
    def is_unresponsive(self) -> bool:
        return not self.reading.online or self.reading.accepted_a is None or self.reading.refused

    @property
    def held(self) -> PhasePower:
        """What it may be drawing, as far as we can tell."""
        settings, reading, point = self.settings, self.reading, self.point
        if reading.online and reading.accepted_a is not None:
            if not point.plugged:
                return PhasePower()
            if reading.refused:
                return self._load(self.phases, self.most_a)
            confirmed = self._load(
                min(self.phases, reading.phases or 3), min(reading.accepted_a, self.most_a)
            )
            # A setpoint may be in force before the station has said so.
            return confirmed.at_least(self.told)
        if reading.failsafe_a is None:
            return self._load(settings.phases, settings.max_a)
        has_fallen_back = point.silent_s >= settings.failsafe_s
        held_a = reading.failsafe_a if has_fallen_back else max(reading.failsafe_a, point.car.offered_a)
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

    def _load(self, phases: int, current_a: float) -> PhasePower:
        return PhasePower().plus(one_ampere(self.settings.grid_phases[:phases]), current_a)


def follow_chargers(
    site: Site,
    points: Mapping[str, ChargePointState],
    told: Mapping[DeviceKey, PhasePower],
    snapshot: Snapshot,
    suspects: Collection[DeviceKey],
    surplus_w: float,
    elapsed_s: float,
) -> list[Charger]:
    """Brings each charge point up to this cycle. `surplus_w` prices the energy since the last one."""
    sunshine = Sunshine(surplus_w, Flows.of(snapshot).cars_w or 0.0)
    chargers = []
    for name, settings in site.chargers.items():
        key, point = DeviceKey("charger", name), points.get(name) or ChargePointState()
        if key in suspects:
            point = replace(point, car=point.car.unlearned())
        point = advance(point, name, settings, snapshot, sunshine, elapsed_s)
        limits_a = site.settings.max_unbalance_a, _circuit_a(site, points, name)
        chargers.append(
            Charger(name, settings, snapshot.chargers[name], point, told.get(key, NOTHING), *limits_a)
        )
    return chargers


def _circuit_a(site: Site, points: Mapping[str, ChargePointState], name: str) -> float:
    def wants_energy(other: str) -> bool:
        charge = points[other].charge if other in points else None
        return other == name or (charge is not None and charge.missing_wh != 0)

    own = (each for each in site.settings.circuits.values() if name in each.devices)
    return max(
        MIN_CURRENT_A, min((it.fuse_a / sum(map(wants_energy, it.devices)) for it in own), default=math.inf)
    )
