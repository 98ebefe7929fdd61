"""What the backend is told of a cycle. Traffic through a gateway is paid for, so small changes wait."""

import math
from collections.abc import Iterator
from datetime import datetime
from functools import partial
from typing import Generic, TypeVar

from clscore.causes import coded
from clscore.messages import topics
from clscore.messages.commands import Target
from clscore.messages.flexibility import FLEXIBILITY, Flexibility
from clscore.messages.status import (
    DEVICES,
    MOST_DEVICES,
    ChargerStatus,
    DeviceHealth,
    DeviceList,
    GridStatus,
    SiteStatus,
)
from steuerbox.control.cycle import Decision
from steuerbox.integrations.backend.conversation import Report
from steuerbox.model.site import Site
from steuerbox.model.snapshot import Snapshot
from steuerbox.runtime.status import grid_status, other_devices

_POWER_STEP_W = 150.0
_SITE_STEP_W = 500.0

T = TypeVar("T")


class _Rationed(Generic[T]):
    """Follows a value at once for a burst of changes, and after that only every so often."""

    def __init__(self, burst: int, every_s: float) -> None:
        self._burst, self._every_s = burst, every_s
        self._rested_at_s = -math.inf
        self.value: T | None = None

    def follow(self, value: T, now_s: float) -> T | None:
        if value != self.value and now_s >= self._rested_at_s - (self._burst - 1) * self._every_s:
            self.value, self._rested_at_s = value, max(now_s, self._rested_at_s) + self._every_s
        return self.value


class Reports:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._figures = {name: _Rationed[tuple[float | None, int]](30, 120) for name in site.chargers}
        self._site_w = _Rationed[float | None](10, 300)
        self._offers = _Rationed[Flexibility](12, 900)
        self._health = _Rationed[list[tuple[str, str, bool, str | None]]](6, 900)

    def of(
        self,
        snapshot: Snapshot,
        decision: Decision,
        offers: Flexibility | None,
        storage_problem: str | None = None,
    ) -> Iterator[Report]:
        now_s = snapshot.monotonic_s
        site_w = self._site_w.follow(
            _steadied(self._site_w.value, _site_w(snapshot, decision), _SITE_STEP_W), now_s
        )
        yield Report(
            topics.SITE_STATUS,
            (_steady_grid(decision), site_w, storage_problem),
            partial(self._site_status, snapshot, decision, storage_problem),
        )
        for name, reading in snapshot.chargers.items():
            cap, rationed = decision.caps[name], self._figures[name]
            power_w = _steadied(rationed.value[0] if rationed.value else None, reading.power_w, _POWER_STEP_W)
            figures = rationed.follow((power_w, round(cap.max_a)), now_s)
            change_key = (reading.online, reading.plugged, reading.problem, cap.reason, not power_w, figures)
            message = partial(_charger_status, name, snapshot, decision)
            yield Report(topics.CHARGER_STATUS.format(name=name), change_key, message)
        devices = other_devices(self._site, snapshot, decision)
        if health := self._health.follow(
            [(each.kind, each.name, each.online, each.problem) for each in devices], now_s
        ):
            yield Report(DEVICES, health, partial(_device_list, health, decision), in_heartbeat=False)
        if offers is not None:
            sent = self._offers.value
            if sent is not None and offers.schedule_issued_at not in (None, sent.schedule_issued_at):
                # The backend waits for this answer to its market schedule, so it is not rationed.
                self._offers.value = offers
            elif sent is None or (offers is not sent and offers.model_copy(update={"at": sent.at}) != sent):
                self._offers.follow(offers, now_s)
            due = self._offers.value or offers
            yield Report(FLEXIBILITY, due.at, lambda: due, in_heartbeat=False)

    def _site_status(self, snapshot: Snapshot, decision: Decision, storage_problem: str | None) -> SiteStatus:
        power_w = _site_w(snapshot, decision)
        controllable_w = decision.compliance[Target.CONSUMPTION].power_w
        return SiteStatus(
            at=_steady_now(decision),
            grid=_steady_grid(decision),
            minimum_w=self._site.grid.minimum_w,
            chargers=list(self._site.chargers),
            power_w=None if power_w is None else round(power_w),
            controllable_w=None if controllable_w is None else round(controllable_w),
            storage_problem=storage_problem and storage_problem[:500],
        )


def _steady_now(decision: Decision) -> datetime:
    """The backend drops a status that looks older than the last, so a jump of the clock must not show."""
    return decision.state.commands.clock.now


def _steady_grid(decision: Decision) -> GridStatus:
    grid, skew = grid_status(decision), decision.state.commands.outlook.skew
    return grid.model_copy(update={"until": grid.until + skew}) if grid.until and skew else grid


def _device_list(health: list[tuple[str, str, bool, str | None]], decision: Decision) -> DeviceList:
    devices = [
        DeviceHealth(
            kind=kind,
            name=name,
            online=online,
            problem=problem and problem[:200],
            problem_cause=coded(problem),
        )
        for kind, name, online, problem in health[:MOST_DEVICES]
    ]
    return DeviceList(at=_steady_now(decision), devices=devices)


def _steadied(last_w: float | None, power_w: float | None, step_w: float) -> float | None:
    return last_w if power_w and last_w and abs(power_w - last_w) < step_w else power_w


def _site_w(snapshot: Snapshot, decision: Decision) -> float | None:
    flows = decision.flows
    if snapshot.meter is not None:
        return flows.grid_w
    if flows.cars_w is None or flows.battery_w is None or flows.pv_w is None:
        return None
    return flows.cars_w + flows.loads_w + flows.battery_w - flows.pv_w


def _charger_status(name: str, snapshot: Snapshot, decision: Decision) -> ChargerStatus:
    reading, cap = snapshot.chargers[name], decision.caps[name]
    return ChargerStatus(
        at=_steady_now(decision),
        online=reading.online,
        plugged=reading.plugged,
        power_w=None if reading.power_w is None else round(reading.power_w),
        allowed_a=round(cap.max_a, 2),
        reason=cap.reason,
        problem=reading.problem and reading.problem[:500],
        problem_cause=coded(reading.problem),
    )
