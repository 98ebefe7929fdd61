"""The step from readings to what the rest of the cycle believes of the site."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date, datetime

from clscore.times import BERLIN
from steuerbox.config.codings import LoadLevel
from steuerbox.config.relays import LoadSettings
from steuerbox.control.estimation.flows import Flows
from steuerbox.control.estimation.forecast import History
from steuerbox.control.estimation.household import Household, MeteredShare, watch_household
from steuerbox.control.estimation.trust import Trust
from steuerbox.model.phases import PhasePower
from steuerbox.model.readings import MeterReading, OutputReading
from steuerbox.model.site import Site
from steuerbox.model.snapshot import Snapshot


@dataclass(frozen=True)
class LoadRun:
    """What the box remembers of a switched load."""

    is_on: bool | None = None
    for_s: float = 0.0
    day: date | None = None
    today_wh: float | None = None
    """At its rating. None on the day on which the box has started."""

    def advanced(
        self, settings: LoadSettings, reading: OutputReading, now: datetime, step_s: float
    ) -> "LoadRun":
        is_on = self.is_on if reading.step is None else reading.step is not LoadLevel.OFF
        day, today_wh = now.astimezone(BERLIN).date(), self.today_wh
        if self.day not in (None, day):
            today_wh = 0.0
        elif today_wh is not None:
            today_wh += settings.most_w(reading.step) * step_s / 3600
        return LoadRun(is_on, self.for_s + step_s if is_on == self.is_on else 0.0, day, today_wh)


@dataclass(frozen=True)
class SiteEstimate:
    trust: Trust = field(default_factory=Trust)
    flows: Flows = field(default_factory=Flows)
    household: Household | None = None
    """None without a meter reading."""
    history: History = field(default_factory=History)
    runs: Mapping[str, LoadRun] = field(default_factory=dict)
    most_surplus_w: float = math.inf
    """While readings are in question, no more generation counts than did before."""

    @property
    def surplus_w(self) -> float:
        return self.household.surplus_w if self.household and self.trust.meter_is_usable else 0.0


def estimate_site(
    site: Site,
    last: SiteEstimate,
    snapshot: Snapshot,
    trust: Trust,
    meter: MeterReading | None,
    shares: Iterable[MeteredShare],
    loads: PhasePower,
    is_pv_curtailed: bool,
    elapsed_s: float,
) -> SiteEstimate:
    """`snapshot` is the believed one, and `meter` the raw reading. `shares` are the wallboxes'.

    `loads` is what the loads may draw. Curtailed PV says nothing of the sun, so it is not learned.
    """
    now, flows = snapshot.now, Flows.of(snapshot)
    pv_w = None if is_pv_curtailed or snapshot.meter is None else flows.pv_w
    runs = {
        name: last.runs.get(name, LoadRun()).advanced(load, snapshot.relays.output(name), now, elapsed_s)
        for name, load in site.relays.loads.items()
    }
    before_w = last.surplus_w if math.isinf(last.most_surplus_w) else last.most_surplus_w
    return SiteEstimate(
        trust,
        flows,
        watch_household(last.household, shares, snapshot, meter, loads, site.settings.fuse_a or math.inf),
        last.history.advanced(_house_w(site, snapshot, flows), pv_w, now, elapsed_s),
        runs,
        before_w if trust.is_in_question else math.inf,
    )


def _house_w(site: Site, snapshot: Snapshot, flows: Flows) -> float | None:
    """All that the plan does not steer. A planned load that runs is taken to draw its rating."""
    planned = (
        load.most_w(snapshot.relays.output(name).step)
        for name, load in site.relays.loads.items()
        if load.daily_kwh
    )
    if flows.house_w is None:
        return None
    house_w = flows.house_w + flows.loads_w
    return max(house_w - sum(planned), min(0.0, house_w))
