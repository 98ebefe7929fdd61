"""A wallbox's charge, from the wish to unplugging."""

from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import NamedTuple

from clscore.messages.base import new_id
from clscore.times import Instant
from steuerbox.config.devices import VOLTS, ChargerSettings
from steuerbox.control.car import ObservedCar, observe
from steuerbox.control.metering import Counter, delivered
from steuerbox.control.prices import PriceCurve
from steuerbox.control.snapshot import Snapshot
from steuerbox.model.charge_requests import Mode, Vehicle, Wish

_WAITS_FOR_A_CAR = timedelta(days=1)
_NOTHING_WH = 1.0


class Sunshine(NamedTuple):
    surplus_w: float
    cars_w: float
    """All cars together."""


@dataclass(frozen=True)
class AtOnce:
    """The same charge as it would have run without the box: at full power from the start."""

    since: Instant
    power_w: float
    sun_eur: float = 0.0
    """What own PV would have saved in that time."""

    def ends(self, energy_wh: float) -> datetime:
        return self.since + timedelta(hours=energy_wh / self.power_w)

    def cost_eur(self, energy_wh: float, prices: PriceCurve) -> float | None:
        eur_per_kwh = prices.mean(self.since, self.ends(energy_wh))
        return None if eur_per_kwh is None else energy_wh / 1000 * eur_per_kwh - self.sun_eur


@dataclass(frozen=True)
class Charge:
    wish: Wish
    vehicle: Vehicle
    """A copy, so that editing the list does not change a running charge."""
    started_at: Instant
    by_default: bool = False
    id: str = field(default_factory=new_id)
    energy_wh: float = 0.0
    cost_eur: float | None = 0.0
    driver: str | None = None
    """Who charges: the name given with the wish, or else the card that the wallbox has read."""
    at_once: AtOnce | None = None
    """None until the car is there."""

    @property
    def target_wh(self) -> float | None:
        """None: until the car is full."""
        return self.wish.target_wh(self.vehicle)

    @property
    def missing_wh(self) -> float | None:
        target_wh = self.target_wh
        return None if target_wh is None else self._short_of(target_wh)

    @property
    def missing_minimum_wh(self) -> float:
        minimum_wh, target_wh = self.vehicle.energy_wh(self.wish.min_range_km), self.target_wh
        return self._short_of(minimum_wh if target_wh is None else min(minimum_wh, target_wh))

    def _short_of(self, energy_wh: float) -> float:
        missing_wh = energy_wh - self.energy_wh
        return missing_wh if missing_wh >= _NOTHING_WH else 0.0

    def is_overdue(self, now: datetime) -> bool:
        return self.wish.departure is not None and self.wish.departure <= now


@dataclass(frozen=True)
class Bay:
    """What the box remembers of one wallbox."""

    plugged: bool = False
    """As last known; it outlasts a silent wallbox."""
    charge: Charge | None = None
    counter: Counter | None = None
    car: ObservedCar = field(default_factory=ObservedCar)
    silent_s: float = 0.0


def advance(
    bay: Bay, name: str, settings: ChargerSettings, snapshot: Snapshot, sunshine: Sunshine, elapsed_s: float
) -> Bay:
    """Books the energy since the last cycle, and follows the car's coming and going."""
    reading, now = snapshot.chargers[name], snapshot.now
    energy_wh, counter = delivered(settings, bay.counter, reading, now, elapsed_s)
    charge = bay.charge
    if charge is not None and energy_wh:
        since = bay.counter.at if bay.counter else now - timedelta(seconds=elapsed_s)
        charge = _booked(charge, energy_wh, _price(snapshot, since, sunshine))
    plugged = bay.plugged if reading.plugged is None or bay.car.waking_s else reading.plugged
    if charge is not None and not plugged and (bay.plugged or _car_never_came(charge, now)):
        charge = None
    if charge is None and plugged and not bay.plugged and snapshot.default_wish.automatic:
        charge = _default_charge(snapshot)
    if charge is not None and charge.driver is None and (driver := charge.wish.driver or reading.rfid_tag):
        charge = replace(charge, driver=driver)
    car = observe(bay.car, reading, elapsed_s)
    if charge is not None and plugged:
        at_once = _at_once(charge, settings, car, snapshot, sunshine.surplus_w, elapsed_s)
        charge = charge if at_once is charge.at_once else replace(charge, at_once=at_once)
    silent_s = 0.0 if reading.online else min(bay.silent_s + elapsed_s, settings.failsafe_s)
    return Bay(plugged, charge, counter, car, silent_s)


def _price(snapshot: Snapshot, since: datetime, sunshine: Sunshine) -> float | None:
    """Own PV costs what feeding it in would have earned."""
    bought = snapshot.prices.mean(since, snapshot.now)
    if bought is None or not sunshine.surplus_w:
        return bought
    own = sunshine.surplus_w / max(sunshine.surplus_w, sunshine.cars_w)
    return own * snapshot.prices.feed_in(since) + (1 - own) * bought


def _at_once(
    charge: Charge,
    settings: ChargerSettings,
    car: ObservedCar,
    snapshot: Snapshot,
    sun_w: float,
    step_s: float,
) -> AtOnce:
    now, vehicle = snapshot.now, charge.vehicle
    phases = car.phases or min(settings.phases, vehicle.phases)
    power_w = min(settings.max_a, vehicle.max_a) * phases * VOLTS
    at_once = charge.at_once or AtOnce(now, power_w)
    if at_once.power_w != power_w:
        at_once = replace(at_once, power_w=power_w)
    if (
        sun_w
        and at_once.since < now <= at_once.ends(charge.target_wh or 0.0)
        and (slot := snapshot.prices.at(now))
    ):
        saved_eur = min(sun_w, power_w) * step_s / 3.6e6 * (slot.eur_per_kwh - slot.feed_in_eur_per_kwh)
        at_once = replace(at_once, sun_eur=at_once.sun_eur + saved_eur)
    return at_once


def _booked(charge: Charge, energy_wh: float, eur_per_kwh: float | None) -> Charge:
    cost_eur = None
    if charge.cost_eur is not None and eur_per_kwh is not None:
        cost_eur = charge.cost_eur + energy_wh / 1000 * eur_per_kwh
    return replace(charge, energy_wh=charge.energy_wh + energy_wh, cost_eur=cost_eur)


def _car_never_came(charge: Charge, now: datetime) -> bool:
    return now >= (charge.wish.departure or charge.started_at + _WAITS_FOR_A_CAR)


def _default_charge(snapshot: Snapshot) -> Charge:
    default = snapshot.default_wish
    departure = default.next_departure(snapshot.now) if default.mode is Mode.COST else None
    wish = Wish(**default.model_dump(exclude={"departure_time", "weekly", "automatic"}), departure=departure)
    return Charge(wish, snapshot.default_vehicle, snapshot.now, by_default=True)
