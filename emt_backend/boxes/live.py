"""What holds for each box at one moment, as expressions over `FLEET`. A stale reading is null."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import ColumnElement, and_, case, func, select

from clscore.messages.commands import Light
from emt_backend.boxes.links import links
from emt_backend.boxes.tables import boxes, charger_states, site_states

FLEET = boxes.outerjoin(links).outerjoin(site_states)
MINIMUM_W = func.coalesce(boxes.c.minimum_w, site_states.c.minimum_w)
CAP_W = case(
    (site_states.c.light == Light.RED, 0.0),
    (site_states.c.light == Light.YELLOW, func.coalesce(site_states.c.limit_w, MINIMUM_W)),
)
"""What the last reported light allows the site's controllable loads."""


@dataclass(frozen=True)
class Live:
    now: datetime
    silence: timedelta

    @property
    def is_online(self) -> ColumnElement[bool]:
        return and_(links.c.online_until.is_not(None), links.c.online_until > self.now)

    @property
    def is_limited(self) -> ColumnElement[bool]:
        return self.is_online & (site_states.c.light != Light.GREEN)

    @property
    def charging_w(self) -> ColumnElement[Any]:
        """Of the wallboxes that answer."""
        chargers = charger_states.c
        current = (
            chargers.box_id == boxes.c.id,
            chargers.online,
            chargers.received_at > self.now - self.silence,
        )
        total = select(func.sum(chargers.power_w)).where(*current).correlate(boxes).scalar_subquery()
        return case((self.is_online, total))

    @property
    def power_w(self) -> ColumnElement[Any]:
        """At the grid connection; of the wallboxes if the box reports no more than those."""
        return func.coalesce(self.site_w, self.charging_w)

    @property
    def site_w(self) -> ColumnElement[Any]:
        """What the box reports for its whole site, which is what its plan is about."""
        return self._if_current(site_states.c.power_w)

    @property
    def controllable_w(self) -> ColumnElement[Any]:
        """What wallboxes, loads and batteries draw from the grid; else what the wallboxes report."""
        return func.coalesce(self._if_current(site_states.c.controllable_w), self.charging_w)

    def _if_current(self, reading: ColumnElement[Any]) -> ColumnElement[Any]:
        return case((self.is_online & (site_states.c.received_at > self.now - self.silence), reading))
