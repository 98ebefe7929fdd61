"""A wallbox's charge, from the wish to unplugging."""

from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import NamedTuple

from steuerbox.config.devices import VOLTS, ChargerSettings
from steuerbox.control.estimation.car import ObservedCar, observe
from steuerbox.model.charge_requests import ChargeRequest, Mode
from steuerbox.model.readings import ChargerReading
from steuerbox.model.sessions import ChargingSession, MeterCounter, UncontrolledCharge
from steuerbox.model.snapshot import Snapshot

_WAITS_FOR_A_CAR = timedelta(days=1)

# Some stations report only every quarter-hour, and the grid's voltage may be a tenth above its nominal value.
_LAG = timedelta(minutes=16)
_TOLERANCE = 1.15


class Sunshine(NamedTuple):
    surplus_w: float
    cars_w: float
    """All cars together."""


@dataclass(frozen=True)
class ChargePointState:
    """What the box remembers of one wallbox."""

    plugged: bool = False
    """As last known; it outlasts a silent wallbox."""
    charge: ChargingSession | None = None
    counter: MeterCounter | None = None
    car: ObservedCar = field(default_factory=ObservedCar)
    silent_s: float = 0.0


def advance(
    point: ChargePointState,
    name: str,
    settings: ChargerSettings,
    snapshot: Snapshot,
    sunshine: Sunshine,
    elapsed_s: float,
) -> ChargePointState:
    """Books the energy since the last cycle, and follows the car's coming and going."""
    reading, now = snapshot.chargers[name], snapshot.now
    energy_wh, counter = delivered(settings, point.counter, reading, now, elapsed_s)
    charge = point.charge
    if charge is not None and energy_wh:
        since = point.counter.at if point.counter else now - timedelta(seconds=elapsed_s)
        charge = _booked(charge, energy_wh, _price(snapshot, since, sunshine))
    plugged = point.plugged if reading.plugged is None or point.car.waking_s else reading.plugged
    if charge is not None and not plugged and (point.plugged or _car_never_came(charge, now)):
        charge = None
    if charge is None and plugged and not point.plugged and snapshot.default_request.automatic:
        charge = _default_charge(snapshot)
    if charge is not None and charge.driver is None and (driver := charge.wish.driver or reading.rfid_tag):
        charge = replace(charge, driver=driver)
    car = observe(point.car, reading, elapsed_s, bool(snapshot.meter and snapshot.meter.currents_a))
    if charge is not None and plugged:
        at_once = _at_once(charge, settings, car, snapshot, sunshine.surplus_w, elapsed_s)
        charge = charge if at_once is charge.at_once else replace(charge, at_once=at_once)
    silent_s = 0.0 if reading.online else min(point.silent_s + elapsed_s, settings.failsafe_s)
    return ChargePointState(plugged, charge, counter, car, silent_s)


def _price(snapshot: Snapshot, since: datetime, sunshine: Sunshine) -> float | None:
    """Own PV costs what feeding it in would have earned."""
    bought = snapshot.prices.mean(since, snapshot.now)
    if bought is None or not sunshine.surplus_w:
        return bought
    own = sunshine.surplus_w / max(sunshine.surplus_w, sunshine.cars_w)
    return own * snapshot.prices.feed_in(since) + (1 - own) * bought


def _at_once(
    charge: ChargingSession,
    settings: ChargerSettings,
    car: ObservedCar,
    snapshot: Snapshot,
    sun_w: float,
    step_s: float,
) -> UncontrolledCharge:
    now, vehicle = snapshot.now, charge.vehicle
    phases = car.phases or min(settings.phases, vehicle.phases)
    power_w = min(settings.max_a, vehicle.max_a) * phases * VOLTS
    at_once = charge.at_once or UncontrolledCharge(now, power_w)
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


def _booked(charge: ChargingSession, energy_wh: float, eur_per_kwh: float | None) -> ChargingSession:
    cost_eur = None
    if charge.cost_eur is not None and eur_per_kwh is not None:
        cost_eur = charge.cost_eur + energy_wh / 1000 * eur_per_kwh
    return replace(charge, energy_wh=charge.energy_wh + energy_wh, cost_eur=cost_eur)


def _car_never_came(charge: ChargingSession, now: datetime) -> bool:
    return now >= (charge.wish.departure or charge.started_at + _WAITS_FOR_A_CAR)


def _default_charge(snapshot: Snapshot) -> ChargingSession:
    default = snapshot.default_request
    departure = default.next_departure(snapshot.now) if default.mode is Mode.COST else None
    wish = ChargeRequest(
        **default.model_dump(exclude={"departure_time", "weekly", "automatic"}), departure=departure
    )
    return ChargingSession(wish, snapshot.default_vehicle, snapshot.now, by_default=True)


def delivered(
    settings: ChargerSettings,
    last: MeterCounter | None,
    reading: ChargerReading,
    now: datetime,
    elapsed_s: float,
) -> tuple[float, MeterCounter | None]:
    """The energy in Wh, and the counter to go on from."""
    if reading.meter_wh is None:
        # Where there is a counter, it will tell later what happened in between.
        return (0.0 if last else _estimate_w(settings, reading) * elapsed_s / 3600), last
    wh = reading.meter_wh
    if last is None:
        return 0.0, MeterCounter(wh, now)
    if wh <= last.wh:
        return 0.0, MeterCounter(wh, now, last.fell_from_wh or (last.wh if wh < last.wh else None))
    counter = MeterCounter(wh, now)
    step_wh = float(wh - (last.fell_from_wh if last.fell_from_wh and wh >= last.fell_from_wh else last.wh))
    hours = (max(now - last.at, timedelta(seconds=elapsed_s)) + _LAG) / timedelta(hours=1)
    is_possible = 0 <= step_wh <= settings.max_a * settings.phases * VOLTS * _TOLERANCE * hours
    return (step_wh if is_possible else 0.0), counter


def _estimate_w(settings: ChargerSettings, reading: ChargerReading) -> float:
    if reading.power_w is not None:
        return max(0.0, reading.power_w)
    return (reading.accepted_a or 0.0) * settings.phases * VOLTS if reading.plugged else 0.0
