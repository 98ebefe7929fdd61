"""The site as a plan would start from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property

from clscore.times import QUARTER_HOUR
from steuerbox.control.charging.batteries import Battery
from steuerbox.control.charging.chargers import Charger
from steuerbox.control.estimation.site import SiteEstimate
from steuerbox.control.grid.outlook import GridOutlook
from steuerbox.model.sessions import ChargingSession
from steuerbox.model.site import Site
from steuerbox.model.snapshot import Snapshot

_DAY = timedelta(hours=24)
# A battery is empty when the plan ends, which must be too far off to matter now.
_BATTERY_HORIZON = timedelta(hours=36)


@dataclass(frozen=True)
class PlanInputs:
    site: Site
    snapshot: Snapshot
    grid: GridOutlook
    chargers: Sequence[Charger]
    batteries: Sequence[Battery]
    estimate: SiteEstimate

    @cached_property
    def sessions(self) -> list[tuple[Charger, ChargingSession]]:
        """A car that takes nothing is left out, so that the others can count on its share."""
        return [
            (charger, charge)
            for charger in self.chargers
            if (charge := charger.point.charge)
            and charge.missing_wh != 0
            and not charger.point.car.rest
            and charge.is_admitted(self.snapshot.admission)
        ]

    @property
    def has_prices(self) -> bool:
        return self.snapshot.prices.at(self.snapshot.now) is not None

    @property
    def is_whole_site(self) -> bool:
        return self.snapshot.meter is not None or any(s.daily_kwh for s in self.site.relays.loads.values())

    @property
    def horizon(self) -> timedelta:
        if not self.is_whole_site:
            return QUARTER_HOUR
        return _BATTERY_HORIZON if self.site.batteries else _DAY

    @cached_property
    def cars_priority(self) -> float:
        return max((charger.settings.priority for charger, _ in self.sessions), default=-math.inf)
