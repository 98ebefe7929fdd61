"""Stores what the cycle has changed, together with the receipts that report it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from clscore.messages.commands import Receipt
from clscore.times import Instant
from steuerbox.control.charging.costs import saving_eur
from steuerbox.control.charging.sessions import ChargePointState
from steuerbox.control.cycle import ControlState
from steuerbox.control.estimation.forecast import History, Profiles
from steuerbox.control.estimation.obedience import Obedience, Overdraw
from steuerbox.control.estimation.site import SiteEstimate
from steuerbox.control.estimation.trust import Trust
from steuerbox.model.doubts import Doubt
from steuerbox.model.reasons import DeviceKey
from steuerbox.model.sessions import ChargingSession, MeterCounter
from steuerbox.model.snapshot import Snapshot
from steuerbox.store.commands import CommandStore
from steuerbox.store.database import Database
from steuerbox.store.json_store import JsonStore
from steuerbox.store.outbox import Outbox

# Spares the memory card. The wallbox's counter makes up for what a power cut loses.
_PROGRESS_EVERY_S = 60.0


@dataclass(frozen=True)
class StoredChargePoint:
    plugged: bool
    charge: ChargingSession | None
    counter: MeterCounter | None

    @property
    def identity(self) -> tuple[bool, str | None, bool]:
        return self.plugged, self.charge.id if self.charge else None, self.counter is None


@dataclass(frozen=True)
class PastCharge:
    charger: str
    charge: ChargingSession
    ended_at: Instant
    saving_eur: float | None = None
    """Against charging at once."""


@dataclass(frozen=True)
class StoredDistrust:
    """What the box has found out about a device, so that a restart does not make it believe again."""

    doubt: Doubt | None = None
    overdrawn: float | None = None
    """The most that it has taken in spite of its limit: amperes for a wallbox, else watts."""


class ControlStore:
    def __init__(
        self, database: Database, outbox: Outbox, sign: Callable[[Receipt], Receipt] | None = None
    ) -> None:
        self._database = database
        self._commands = CommandStore(database, outbox, sign)
        self._point_store = JsonStore(database, "bays", StoredChargePoint)
        self.past_charges = JsonStore(database, "past charges", PastCharge)
        self._profile_store = JsonStore(database, "profiles", Profiles)
        self._profiles = self._profile_store.load().get("site", Profiles())
        self._points = self._point_store.load()
        self._running = {name: point.charge for name, point in self._points.items()}
        self._saved_at_s = 0.0
        self._distrust_store = JsonStore(database, "distrust", StoredDistrust)
        self._distrust = self._distrust_store.load()

    @property
    def are_commands_kept(self) -> bool:
        return self._commands.is_filed

    def load(self) -> ControlState:
        charge_points = {
            name: ChargePointState(point.plugged, point.charge, point.counter)
            for name, point in self._points.items()
        }
        known = {DeviceKey(*key.split(" ", 1)): each for key, each in self._distrust.items() if " " in key}
        trust = Trust(
            {key: each.doubt for key, each in known.items() if each.doubt},
            Obedience({key: Overdraw(each.overdrawn) for key, each in known.items() if each.overdrawn}),
        )
        estimate = SiteEstimate(trust, history=History(self._profiles))
        return ControlState(self._commands.load(), charge_points, estimate=estimate)

    def save(self, state: ControlState, snapshot: Snapshot, *, with_progress: bool = False) -> None:
        """Raises StoreError; the next call then writes what this one could not."""
        now_s = state.monotonic_s or 0.0
        with_progress = with_progress or now_s - self._saved_at_s >= _PROGRESS_EVERY_S
        changed = {}
        for name, live in state.charge_points.items():
            point, old = StoredChargePoint(live.plugged, live.charge, live.counter), self._points.get(name)
            if old is None or old.identity != point.identity or (with_progress and old != point):
                changed[name] = point
        self._commands.save(state.commands)
        self._save_distrust(state.estimate.trust)
        if changed:
            with self._database.transaction():
                for name, point in changed.items():
                    self._save_point(name, point, snapshot)
            self._points |= changed
        if state.estimate.history.profiles is not self._profiles:
            self._profile_store.put("site", state.estimate.history.profiles)
            self._profiles = state.estimate.history.profiles
        if with_progress:
            self._saved_at_s = now_s
        self._running = {name: point.charge for name, point in state.charge_points.items()}

    def _save_distrust(self, trust: Trust) -> None:
        overdrawn = {key: float(math.ceil(each.most)) for key, each in trust.obedience.overdrawn.items()}
        doubts = {key: each for key, each in trust.doubts.items() if key in trust.suspects}
        now = {
            " ".join(key): StoredDistrust(doubts.get(key), overdrawn.get(key))
            for key in (*doubts, *overdrawn)
        }
        if now != self._distrust:
            with self._database.transaction():
                for key in self._distrust.keys() - now.keys():
                    self._distrust_store.remove(key)
                for key, each in now.items():
                    self._distrust_store.put(key, each)
            self._distrust = now

    def _save_point(self, name: str, point: StoredChargePoint, snapshot: Snapshot) -> None:
        self._point_store.put(name, point)
        last = self._running.get(name)
        if last is not None and last.energy_wh > 0 and (point.charge is None or point.charge.id != last.id):
            self.past_charges.put(
                last.id, PastCharge(name, last, snapshot.now, saving_eur(last, snapshot.prices))
            )
