"""Many replayed sites under the backend's dispatcher, with messages that arrive at once."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta

from clscore.messages.flexibility import Flexibility, MarketSchedule, Targets
from clscore.times import QUARTER_HOUR
from clslab.replay.box import BoxController
from clslab.replay.charges import Stay
from clslab.replay.engine import Car, SiteRun, wallboxes_for
from clslab.replay.market import Market
from emt_backend.dispatch.pooling.acceptance import Quote, baselines_of, quote
from emt_backend.dispatch.pooling.steering import changed_boxes, corrected, is_short, observed
from emt_backend.dispatch.pooling.terms import Dispatch, DispatchRequest, Seen
from steuerbox.control.plan.offers import offers_of
from steuerbox.control.schedule import Schedule

_LOOK_EVERY = timedelta(seconds=30)


class PlantSite:
    def __init__(self, stays: Sequence[Stay], market: Market) -> None:
        self.box = BoxController.of(wallboxes_for(stays), market)
        self.run = SiteRun(stays, self.box, market)
        self.is_online = True
        self.is_deaf = False
        """It reports, but no schedule reaches it."""
        self._issued_at: datetime | None = None
        self._report: tuple[Schedule, Flexibility] | None = None
        self._power_w = 0.0

    def advance(self, now: datetime) -> None:
        self.run.run_until(now)
        flows = (car.flows[-1] for car in self.run.cars if car.flows)
        self._power_w = sum(flow.kw * 1000 for flow in flows if flow.end >= now)

    def seen(self) -> Seen | None:
        if not self.is_online or (schedule := self.box.state.schedule) is None:
            return None
        if self._report is None or self._report[0] is not schedule:
            self._report = schedule, offers_of(schedule)
        report = self._report[1]
        return Seen(report, report.schedule_issued_at == self._issued_at, self._power_w)

    def send(self, targets: Targets, now: datetime) -> None:
        self._issued_at = now
        if self.is_online and not self.is_deaf:
            self.box.inputs["market"] = MarketSchedule(issued_at=now, **dict(targets))

    def drop_out(self) -> None:
        """It falls silent, and goes back to its own plan."""
        self.is_online = False
        self.box.inputs.pop("market", None)

    def unplug(self) -> None:
        for car in self.run.garage.cars.values():
            car.leave_content(self.run.now)

    def mean_w(self, start: datetime) -> float:
        """What its cars really drew in that quarter-hour."""
        flows = (
            flow for car in self.run.cars for flow in car.flows if start <= flow.start < start + QUARTER_HOUR
        )
        return sum(flow.kw * 1000 * ((flow.end - flow.start) / QUARTER_HOUR) for flow in flows)


class Plant:
    def __init__(self, stays: Mapping[str, Sequence[Stay]], market: Market, now: datetime) -> None:
        self.sites = {name: PlantSite(own, market) for name, own in stays.items()}
        self.stays = stays
        self.market = market
        self.now = now

    def gather_offers(self) -> None:
        self._seen(self.sites)

    def copy(self) -> "Plant":
        """Planning every site is the slow part, so several trials start from one plant."""
        return copy.deepcopy(self, {id(self.market): self.market})

    def accept(self, request: DispatchRequest) -> Quote:
        free = self._seen(self.sites)
        quoted = quote(request, free, baselines_of(request, free), self.now)
        if quoted.dispatch is not None:
            self._send(quoted.dispatch, quoted.dispatch.course.shares)
        return quoted

    def steer(self, dispatch: Dispatch, until: datetime) -> Dispatch:
        while self.now < until:
            self.now = min(until, self.now + _LOOK_EVERY)
            sites = self._seen(dispatch.course.shares)
            steered = observed(dispatch, sites, self.now)
            free = self._seen(self.sites.keys() - dispatch.course.shares.keys()) if is_short(steered) else {}
            steered = corrected(steered, sites, free)
            self._send(steered, changed_boxes(dispatch, steered))
            dispatch = steered
        return dispatch

    def finish(self, names: Iterable[str]) -> list[Car]:
        """Runs these sites until their last car has left."""
        runs = [self.sites[name].run for name in names]
        for run in runs:
            run.run_until(run.end)
        return [car for run in runs for car in run.cars]

    def _seen(self, names: Iterable[str]) -> dict[str, Seen]:
        for name in (names := sorted(names)):
            self.sites[name].advance(self.now)
        return {name: seen for name in names if (seen := self.sites[name].seen())}

    def _send(self, dispatch: Dispatch, names: Iterable[str]) -> None:
        for name in names:
            self.sites[name].send(dispatch.targets(name), self.now)
