"""A wallbox's charge, from the wish to unplugging."""

from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

from clscore.messages.base import new_id
from clscore.times import Instant, next_wall_clock
from steuerbox.control.car import ObservedCar, observe
from steuerbox.control.metering import Counter, delivered
from steuerbox.control.snapshot import Snapshot
from steuerbox.site.chargers import ChargerSettings
from steuerbox.site.wishes import Mode, Vehicle, Wish

_WAITS_FOR_A_CAR = timedelta(days=1)
_NOTHING_WH = 1.0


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

    @property
    def missing_wh(self) -> float | None:
        """None: until the car is full."""
        target_km = self.wish.target_range_km
        return None if target_km is None else self._short_of(target_km)

    @property
    def missing_minimum_wh(self) -> float:
        return self._short_of(self.wish.min_range_km)

    def _short_of(self, range_km: float) -> float:
        missing_wh = self.vehicle.energy_wh(range_km) - self.energy_wh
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


def advance(bay: Bay, name: str, settings: ChargerSettings, snapshot: Snapshot, elapsed_s: float) -> Bay:
    """Books the energy since the last cycle, and follows the car's coming and going."""
    reading, now = snapshot.chargers[name], snapshot.now
    energy_wh, counter = delivered(settings, bay.counter, reading, now, elapsed_s)
    charge = bay.charge
    if charge is not None and energy_wh:
        since = bay.counter.at if bay.counter else now - timedelta(seconds=elapsed_s)
        charge = _booked(charge, energy_wh, snapshot.prices.mean(since, now))
    plugged = bay.plugged if reading.plugged is None else reading.plugged
    if charge is not None and not plugged and (bay.plugged or _car_never_came(charge, now)):
        charge = None
    if charge is None and plugged and not bay.plugged and snapshot.default_wish.automatic:
        charge = _default_charge(snapshot)
    if charge is not None and charge.driver is None and (driver := charge.wish.driver or reading.rfid_tag):
        charge = replace(charge, driver=driver)
    silent_s = 0.0 if reading.online else min(bay.silent_s + elapsed_s, settings.failsafe_s)
    return Bay(plugged, charge, counter, observe(bay.car, reading, elapsed_s), silent_s)


def _booked(charge: Charge, energy_wh: float, eur_per_kwh: float | None) -> Charge:
    cost_eur = None
    if charge.cost_eur is not None and eur_per_kwh is not None:
        cost_eur = charge.cost_eur + energy_wh / 1000 * eur_per_kwh
    return replace(charge, energy_wh=charge.energy_wh + energy_wh, cost_eur=cost_eur)


def _car_never_came(charge: Charge, now: datetime) -> bool:
    return now >= (charge.wish.departure or charge.started_at + _WAITS_FOR_A_CAR)


def _default_charge(snapshot: Snapshot) -> Charge:
    default = snapshot.default_wish
    departure = next_wall_clock(default.departure_time, snapshot.now) if default.mode is Mode.COST else None
    wish = Wish(**default.model_dump(exclude={"departure_time", "automatic"}), departure=departure)
    return Charge(wish, snapshot.default_vehicle, snapshot.now, by_default=True)
