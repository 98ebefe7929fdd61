"""Joins EEBUS to the box: who is paired, how long a limit lasts, and what the backend is told."""

import logging
import math
from dataclasses import dataclass, replace
from datetime import datetime
from typing import TYPE_CHECKING, Literal

from clscore.causes import coded
from clscore.messages.commands import Target
from clscore.messages.eebus import EEBUS_STATUS, DeviceStatus, EebusStatus, Pairing, Pairings
from clscore.times import Instant, utc_now
from steuerbox.config.grid import LoadKind, RatedLoad, direct_minimums_w
from steuerbox.control.cycle import Decision
from steuerbox.control.grid.failsafe import failsafe_shares_w
from steuerbox.devices.eebus.descriptor import EebusSettings
from steuerbox.model.problems import Problems
from steuerbox.model.site import Site
from steuerbox.model.snapshot import Snapshot
from steuerbox.model.status import LinkState
from steuerbox.store.database import Database
from steuerbox.store.json_store import JsonStore
from steuerbox.store.outbox import Outbox

if TYPE_CHECKING:
    from steuerbox.devices.eebus.service import EebusService

log = logging.getLogger(__name__)

_OUTLAST_S = 30.0
"""A device keeps a limit a little longer than the box does, so that what follows it arrives first."""
_REPORT_EVERY_S = 600.0
_WHILE_PAIRING_S = 300.0
"""For so long after a start or a pairing, the backend hears of changes at once."""
_REPORT_WHILE_PAIRING_S = 1.0


@dataclass(frozen=True)
class StoredPairing:
    pairing: Pairing
    by: Literal["configuration", "installer", "backend"]
    configured: Pairing
    """What the configuration said at the time. Once it says something else, that holds."""
    ordered_at: Instant | None = None


class EebusPairings:
    """Whoever has spoken last decides a pairing: the configuration, the installer or the backend."""

    def __init__(
        self,
        service: "EebusService",
        settings: EebusSettings,
        site: Site,
        database: Database,
        outbox: Outbox,
        problems: Problems,
    ) -> None:
        self._site = site
        self._outbox = outbox
        self._problems = problems
        self._service = service
        self._store = JsonStore(database, "eebus", StoredPairing)
        self._kept: dict[str, StoredPairing] = {}
        self._reported: object = None
        self._reported_s = -math.inf
        self._pairing_since_s: float | None = None
        stored = self._store.load()
        for name, peer in service.peers.items():
            kept = StoredPairing(peer.configured, "configuration", peer.configured)
            if (known := stored.get(name)) is not None:
                is_current = known.configured == peer.configured
                kept = known if is_current else replace(kept, ordered_at=known.ordered_at)
                if not is_current:
                    self._store.put(name, kept)
            self._kept[name] = kept
            service.pair(name, kept.pairing)
        self._own_failsafes_w = _own_failsafes_w(settings, site)

    def pair(self, name: str, pairing: Pairing, by: Literal["installer", "backend"] = "installer") -> None:
        """Raises InputError, or StoreError."""
        self.status().check(name, pairing)
        self._keep(name, replace(self._kept[name], pairing=pairing, by=by))

    def status(self) -> EebusStatus:
        service = self._service
        return EebusStatus(
            at=utc_now(),
            ski=service.ski,
            ship_id=service.guard.ship_id,
            listen=service.listen,
            devices={name: self._device_status(name) for name in service.peers},
            candidates=service.candidates,
        )

    def _device_status(self, name: str) -> DeviceStatus:
        kept, peer = self._kept[name], self._service.peers[name]
        return DeviceStatus(
            ski=kept.pairing.ski,
            address=kept.pairing.address,
            limits="consumption" if name in self._service.loads else "production",
            paired_by=kept.by,
            state=peer.state,
            problem=peer.standing.problem and peer.standing.problem[:500],
            problem_cause=coded(peer.standing.problem),
            ordered_at=kept.ordered_at,
        )

    def carry_out(self, document: Pairings) -> None:
        for name, order in sorted(document.devices.items(), key=lambda item: item[1].at):
            if name in self._kept and order.at != self._kept[name].ordered_at:
                if (other := self.status().holder_of(order.ski, beside=name)) is not None:
                    self._keep(other, replace(self._kept[other], pairing=Pairing(), by="backend"))
                pairing = Pairing(ski=order.ski, address=order.address)
                self._keep(
                    name, replace(self._kept[name], pairing=pairing, by="backend", ordered_at=order.at)
                )

    def _keep(self, name: str, kept: StoredPairing) -> None:
        self._store.put(name, kept)
        self._kept[name], self._pairing_since_s = kept, None
        self._service.pair(name, kept.pairing)
        log.info("EEBUS: the %s has paired %s with %s", kept.by, name, kept.pairing.ski or "no device")

    def follow(self, snapshot: Snapshot, decision: Decision, link: LinkState) -> None:
        """After each cycle."""
        self._set_terms(snapshot, decision)
        self._report(snapshot.monotonic_s, link)

    def _set_terms(self, snapshot: Snapshot, decision: Decision) -> None:
        # A limit's end is given by the wall clock, however wrong that is.
        grid, site, now = decision.grid, self._site, decision.snapshot.now

        def ends_s(until: datetime | None) -> float | None:
            return round(snapshot.monotonic_s + (until - now).total_seconds() + _OUTLAST_S) if until else None

        failsafes_w = dict(self._own_failsafes_w)
        for target in (Target.CONSUMPTION, Target.FEED_IN):
            failsafes_w |= failsafe_shares_w(site, grid.failsafe_w, target)
        for name, load in self._service.loads.items():
            until = None if grid.max_w is None or grid.is_releasing else grid.until
            load.set_terms(ends_s(until), failsafes_w[name])
        for name, inverter in self._service.inverters.items():
            until = None if grid.feed_in.max_w is None else grid.feed_in.until
            inverter.set_terms(ends_s(until), failsafes_w[name])

    def _report(self, now_s: float, link: LinkState) -> None:
        for key in ("eebus.listen", "eebus.mdns"):
            self._problems.report(key, self._service.problems.get(key))
        if self._pairing_since_s is None:
            self._pairing_since_s = now_s
        is_pairing = now_s - self._pairing_since_s < _WHILE_PAIRING_S
        pause_s = _REPORT_WHILE_PAIRING_S if is_pairing else _REPORT_EVERY_S
        # Old states would only pile up in the outbox while the link is down.
        if now_s - self._reported_s < pause_s or not link.connected:
            return
        peers = self._service.peers.values()
        change_key = (
            dict(self._kept),
            [(it.state, it.standing.problem) for it in peers],
            self._service.candidates,
        )
        if change_key != self._reported:
            self._outbox.add(EEBUS_STATUS, self.status())
            self._reported, self._reported_s = change_key, now_s


def _own_failsafes_w(settings: EebusSettings, site: Site) -> dict[str, float]:
    rated = {
        name: RatedLoad(kind=LoadKind(it.kind), rated_w=it.rated_w) for name, it in settings.loads.items()
    }
    usual_w = {name: load.rated_w for name, load in rated.items()}
    usual_w |= {name: inverter.peak_w for name, inverter in settings.inverters.items()}
    usual_w |= direct_minimums_w(rated) | dict(site.grid.direct_w)
    given_w = {name: it.failsafe_w for name, it in settings.loads.items()}
    given_w |= {name: it.failsafe_w for name, it in settings.inverters.items()}
    return {name: usual_w[name] if power_w is None else power_w for name, power_w in given_w.items()}
