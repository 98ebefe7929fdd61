"""One site in a fault run: what is done to it, and what its box owes."""

import asyncio
import contextlib
import time
import tomllib
from datetime import datetime, timedelta
from typing import Any

import httpx

from clscore.errors import Failure
from clscore.times import utc_now
from clslab.demo.client import Demo
from clslab.faults import files
from clslab.faults.ledger import Ledger, signed_texts
from clslab.faults.observer import Observer
from clslab.faults.plan import LINK_FAULTS, Event, Kind, SitePlan
from clslab.faults.processes import Processes, set_clock
from clslab.gateway.config import ControlSettings, Link
from clslab.gateway.control import set_link
from clslab.hardware.site import SiteView

_VICTIMS = ("database", "both", "spare", "database", "limits", "both")
_LINKS: dict[Kind, Link] = {Kind.CUT: "cut", Kind.STALL: "stall", Kind.SLOW: "slow"}
_SUN_W, _PEAK_W = 9000, 9800
_HOUSEHOLD_W, _HEAT_PUMP_W = 400, 6000
_LIMITS_LAST = timedelta(hours=12)
"""Beyond the end of a run, and less than the longer jumps of the clock."""
_LONGEST_RAMP = timedelta(seconds=30)
_SURELY_NOTICED = ("database delete", "both everything")

AWAY = (httpx.HTTPError, Failure)
"""What a process raises that is down or starting."""


class Site:
    def __init__(self, demo: Demo, index: int, processes: Processes) -> None:
        self._demo, self._index, self._processes = demo, index, processes
        self._box = demo.boxes[index]
        self.id = self._box.id
        self._folder = demo.folder / self.id
        hardware = tomllib.loads((demo.folder / "hardware" / "config.toml").read_text())
        self._control = ControlSettings.model_validate(hardware["gateway_control"])
        parts = hardware["sites"][self.id]
        self._gateway_id, self._devices = parts["gateway"], list(parts.get("devices", ()))
        chargers = list(parts["chargers"])
        networked = [*chargers, *(name for name in self._devices if name != "household")]
        is_sunny = "pv" in self._devices and index % 3 == 2
        self.plan = SitePlan(chargers, networked, is_sunny, _VICTIMS[index % len(_VICTIMS)])
        self.observer, self.ledger = Observer(), Ledger()
        self.lasting: list[Event] = []
        self.commands: dict[str, Event] = {}
        self.files_kept = 0
        self._unapplied: dict[Kind, str] = {}
        self._limits_w: list[int | None] = [None]
        """The last that the box has acknowledged, and any that was given after it."""
        self._must_notice_damage = self._was_wrecked = False

    def look(self) -> None:
        with contextlib.suppress(*AWAY):
            self.observer.see(SiteView.model_validate(self._demo.site(self._index)), time.monotonic())

    def furnish(self) -> None:
        """A car at each wallbox, and steady sun and loads. Killed simulators forget these."""
        powers_w = {"pv": _SUN_W * self.plan.is_sunny, "household": _HOUSEHOLD_W, "heat-pump": _HEAT_PUMP_W}
        for name, charger in self._demo.site(self._index)["chargers"].items():
            if not charger["plugged"]:
                self.observer.disturb(name)
                self._demo.handle(f"chargers/{name}/plug", self._index)
        for name in powers_w.keys() & self._devices:
            self._demo.handle(f"devices/{name}/power?power_w={powers_w[name]}", self._index)

    def begin(self, event: Event) -> bool:
        """False, or one of AWAY, if it could not be done."""
        match event.kind:
            case Kind.KILL:
                return self._processes.kill(self.id)
            case Kind.CORRUPT:
                return self._corrupt(event)
            case Kind.LIMIT | Kind.FEED_IN:
                self._command(event)
            case Kind.NEW_CAR:
                self.observer.disturb(event.part)
                self._handle(event, "unplug")
            case Kind.REBOOT:
                self.observer.disturb(event.part)
                self._handle(event, "reboot")
            case Kind.DUPLICATE:
                self._handle(event, f"duplicate?replies={event.value}")
            case _:
                self._switch(event, is_on=True)
                self.lasting.append(event)
        return True

    def end(self, event: Event) -> None:
        if event in self.lasting:
            self._switch(event, is_on=False)
            self.lasting.remove(event)

    def _switch(self, event: Event, *, is_on: bool) -> None:
        value = event.value if is_on else None
        if event.kind is Kind.LOSE:
            self.observer.disturb(event.part)
            self._handle(event, f"lose?requests={(value or 0) // 2}&replies={((value or 0) + 1) // 2}")
        elif event.kind is Kind.CLOCK:
            set_clock(self._folder, value or 0)
        elif event.kind is Kind.FULL:
            self._processes.limit_files(self.id, value)
        else:
            link = _LINKS[event.kind] if is_on else "up"
            asyncio.run(set_link(self._control.listen, self._control.token, self._gateway_id, link))

    def _handle(self, event: Event, action: str) -> None:
        group = "chargers" if event.part in self.plan.chargers else "devices"
        self._demo.handle(f"{group}/{event.part}/{action}", self._index)

    def _corrupt(self, event: Event) -> bool:
        victim, harm = event.part.split()
        if not files.corrupt(self._folder / "state", victim, harm, event.value or 0):
            return False
        self._must_notice_damage |= event.part in _SURELY_NOTICED
        if victim == "both":
            self._was_wrecked = True
            self.ledger.write_off_box()
        return True

    def _command(self, event: Event) -> None:
        order: dict[str, Any] = {"boxes": [self.id], "until": (utc_now() + _LIMITS_LAST).isoformat()}
        if event.kind is Kind.FEED_IN:
            order |= {"kind": "direct", "target": "feed-in", "percent": event.value}
        else:
            state = "green" if event.value is None else "yellow" if event.value else "red"
            order |= {"kind": "grid-state", "state": state} | (
                {"limit_w": event.value} if event.value else {}
            )
        command_id = self._demo.backend.post("/api/v1/commands", order)["id"]
        self.commands[command_id], self._unapplied[event.kind] = event, command_id
        if event.kind is Kind.FEED_IN:
            self.observer.command("feed-in", _PEAK_W * (event.value or 0) / 100)
        else:
            self.observer.command("consumption", event.value)
            self._limits_w.append(event.value)

    def status(self) -> Any:
        """Notes a finding if the box has forgotten a limit that it had acknowledged."""
        newest = self._unapplied.get(Kind.LIMIT)
        if newest is not None and self._demo.receipt(newest, self._index) != "pending":
            self._limits_w = self._limits_w[-1:]
        status = self._demo.status(self._index)
        if (held_w := _held_w(status)) not in self._limits_w and not _is_releasing(status):
            self.observer.findings.append(
                f"command lost: the box holds {held_w} W, not {self._limits_w[0]} W"
            )
            self._limits_w.insert(0, held_w)
        return status

    def owed_under_faults(self) -> str | None:
        """While the lasting faults are still on."""
        status, kinds = self.status(), {event.kind for event in self.lasting}
        full = Kind.FULL in kinds
        if full and "Make room" not in status["problems"].get("storage", ""):
            return "the box does not show its full card"
        if full and kinds.isdisjoint(LINK_FAULTS):
            if _held_w(status) != self._limits_w[-1]:
                return "with a full card, the box does not take the new limit"
            if "Make room" not in self._alerts().get("storage", ""):
                return "the backend does not hear of the full card"
        return None

    def owed_afterwards(self) -> str | None:
        status = self.status()
        if self._unapplied and not status["connected"]:
            return f"the box has no link: {status['link_problem']}"
        if _held_w(status) != self._limits_w[-1]:
            return "the box does not take the new limit"
        receipts = {each: self._demo.receipt(each, self._index) for each in self._unapplied.values()}
        if "pending" not in receipts.values():
            self.observer.expect_reaction(time.monotonic())
        if set(receipts.values()) - {"applied"}:
            return f"the receipts say {receipts}"
        self._unapplied = {}
        if self._must_notice_damage and "was damaged" not in status["problems"].get("storage", ""):
            return "the box does not show its damaged database"
        if self._must_notice_damage and "was damaged" not in self._alerts().get("storage", ""):
            return "the backend does not hear of the damaged database"
        self._must_notice_damage = False
        return None if self.observer.is_calm else "the site does not come to rest"

    def owed_records(self) -> str | None:
        at_box = signed_texts(self._box, "/api/v1")
        at_backend = signed_texts(self._demo.backend, f"/api/v1/boxes/{self.id}")
        self.observer.findings += self.ledger.compare(at_box, at_backend)
        if waiting := at_box - at_backend:
            return f"{len(waiting)} records do not reach the backend, such as {min(waiting)[:200]}"
        self.files_kept += files.collect_kept(self._folder / "state", self._folder / "kept")
        return None

    def owed_at_the_end(self) -> str | None:
        receipts = {each: self._demo.receipt(each, self._index) for each in self.commands}
        if unapplied := {each: receipt for each, receipt in receipts.items() if receipt != "applied"}:
            return f"command lost: the backend's receipts say {unapplied}"
        alerts = self._alerts()
        if not self._was_wrecked and (bad := alerts.keys() & {"bad-record", "seal-broken", "key-changed"}):
            return f"the backend doubts the records: {[alerts[kind] for kind in bad]}"
        return None

    def _alerts(self) -> dict[str, str]:
        alerts = self._demo.backend.get("/api/v1/alerts?limit=1000")
        return {each["kind"]: each["text"] for each in alerts if each["box_id"] == self.id}


def _is_releasing(status: Any) -> bool:
    """On the way up to a looser limit, the status shows the ramp's step and the ramp's end."""
    until = status["grid"]["until"]
    return (
        bool(until) and datetime.fromisoformat(until) - datetime.fromisoformat(status["at"]) < _LONGEST_RAMP
    )


def _held_w(status: Any) -> int | None:
    grid = status["grid"]
    return None if grid["state"] == "green" else round(grid["limit_w"] or 0)
