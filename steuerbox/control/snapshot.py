"""Everything that one cycle may look at."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from steuerbox.control.prices import PriceCurve
from steuerbox.site.chargers import ChargerReading
from steuerbox.site.wishes import DefaultWish, Vehicle


@dataclass(frozen=True)
class Snapshot:
    now: datetime
    monotonic_s: float
    chargers: Mapping[str, ChargerReading]
    prices: PriceCurve
    default_wish: DefaultWish
    default_vehicle: Vehicle
