"""What the backend is told of a cycle. Traffic through a gateway is paid for, so small changes wait."""

from collections.abc import Iterator
from functools import partial

from clscore.messages import topics
from clscore.messages.status import ChargerStatus, SiteStatus
from steuerbox.control.cycle import Decision
from steuerbox.control.snapshot import Snapshot
from steuerbox.runtime.viewing import grid_status
from steuerbox.site.site import Site
from steuerbox.uplink.conversation import Report

_POWER_STEP_W = 150.0


class Reports:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._power_w: dict[str, float | None] = {}

    def of(self, snapshot: Snapshot, decision: Decision) -> Iterator[Report]:
        yield Report(topics.SITE_STATUS, grid_status(decision), partial(self._site_status, snapshot, decision))
        for name, reading in snapshot.chargers.items():
            cap = decision.caps[name]
            power_w = self._steadied_w(name, reading.power_w)
            gist = (reading.online, reading.plugged, reading.problem, power_w, round(cap.max_a), cap.reason)
            message = partial(_charger_status, name, snapshot, decision)
            yield Report(topics.CHARGER_STATUS.format(name=name), gist, message)

    def _steadied_w(self, name: str, power_w: float | None) -> float | None:
        last_w = self._power_w.get(name)
        if not power_w or not last_w or abs(power_w - last_w) >= _POWER_STEP_W:
            self._power_w[name] = power_w
        return self._power_w[name]

    def _site_status(self, snapshot: Snapshot, decision: Decision) -> SiteStatus:
        return SiteStatus(
            at=snapshot.now,
            grid=grid_status(decision),
            minimum_w=self._site.grid.minimum_w,
            chargers=list(self._site.chargers),
        )


def _charger_status(name: str, snapshot: Snapshot, decision: Decision) -> ChargerStatus:
    reading, cap = snapshot.chargers[name], decision.caps[name]
    return ChargerStatus(
        at=snapshot.now,
        online=reading.online,
        plugged=reading.plugged,
        power_w=None if reading.power_w is None else round(reading.power_w),
        allowed_a=round(cap.max_a, 2),
        reason=cap.reason,
        problem=reading.problem and reading.problem[:500],
    )
