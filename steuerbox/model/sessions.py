"""A charging session and the wallbox's counter. Both are stored, so their fields keep their names."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal

from clscore.messages.base import new_id
from clscore.records.drivers import Admission
from clscore.times import Instant
from steuerbox.model.charge_requests import ChargeRequest, Vehicle
from steuerbox.model.prices import PriceCurve

_NOTHING_WH = 1.0


@dataclass(frozen=True)
class MeterCounter:
    """The last reading of the lifetime counter. It is stored, so a restart loses no energy."""

    wh: Decimal
    at: Instant = field(compare=False)
    fell_from_wh: Decimal | None = None
    """If it comes back to this in one step, its fall was a wrong reading and no reset."""


@dataclass(frozen=True)
class UncontrolledCharge:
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
class ChargingSession:
    wish: ChargeRequest
    vehicle: Vehicle
    """A copy, so that editing the list does not change a running charge."""
    started_at: Instant
    by_default: bool = False
    id: str = field(default_factory=new_id)
    energy_wh: float = 0.0
    cost_eur: float | None = 0.0
    driver: str | None = None
    """Who charges: the name given with the wish, or else the card that the wallbox has read."""
    at_once: UncontrolledCharge | None = None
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

    @property
    def card(self) -> str | None:
        """The RFID tag that identifies the driver, where nobody was named."""
        return None if self.wish.driver else self.driver

    def is_admitted(self, admission: Admission) -> bool:
        return admission.admits(self.wish.driver, self.card, by_owner=not self.by_default)

    def is_overdue(self, now: datetime) -> bool:
        return self.wish.departure is not None and self.wish.departure <= now
