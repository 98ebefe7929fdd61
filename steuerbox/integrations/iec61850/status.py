"""Shows in the data model what the control functions have made of the schedules."""

from datetime import datetime, timedelta
from enum import IntEnum

from open61850.data import BitStringData
from open61850.server.model import IedModel, default_value

from clscore.messages.commands import Level, Outcome, Target
from steuerbox.control.cycle import Decision
from steuerbox.integrations.iec61850.schedule import DEVICES, NO_LIMIT_W, Schedule, State
from steuerbox.integrations.iec61850.schedules import Schedules
from steuerbox.model.commands import HeldCommand
from steuerbox.model.snapshot import Snapshot

_GOOD, _INVALID = BitStringData(b"\x00\x00", 3), BitStringData(b"\x40\x00", 3)


class Health(IntEnum):
    OK = 1
    WARNING = 2
    ALARM = 3


class Status:
    def __init__(self, model: IedModel, schedules: Schedules) -> None:
        self._model = model
        self._schedules = schedules
        self._shown: dict[str, object] = {}

    def show(self, snapshot: Snapshot, decision: Decision) -> None:
        now = decision.state.commands.clock.now
        values: dict[str, object] = {}
        for schedule in self._schedules.by_reference.values():
            values |= self._of_schedule(schedule, now)
        for target, device in DEVICES.items():
            values |= self._of_controller(target, f"{device}/FSCC1")
            if target.is_relay:
                values[f"{device}/GGIO1$ST$Ind1"] = snapshot.relays.spare.get(target.value)
            else:
                max_w = decision.grid.max_w if target is Target.CONSUMPTION else decision.grid.feed_in.max_w
                values[f"{device}/GGIO1$MX$AnIn1"] = NO_LIMIT_W if max_w is None else max_w
        for name, value in values.items():
            if name not in self._shown or self._shown[name] != value:
                self._set(name, value, now)
        self._shown = values

    def _of_schedule(self, schedule: Schedule, now: datetime) -> dict[str, object]:
        node, runs = schedule.reference, [held.command for held in self._schedules.runs(schedule)]
        begun = [run for run in runs if run.start is None or run.start <= now]
        coming = [run.start for run in runs if run.start is not None and now < run.start]
        state = State.START_TIME_REQUIRED if self._schedules.is_active(schedule) else State.NOT_READY
        start, entry, level = None, 0, None
        if begun:
            run = max(begun, key=lambda run: run.start or now)
            start = run.start
            entry = 1 + (now - (start or now)) // timedelta(seconds=schedule.interval_s)
            level = run.all_levels[entry - 1]
        values = _value(node, schedule.target, level) | {
            f"{node}$ST$SchdSt": State.RUNNING if begun else State.READY if coming else state,
            f"{node}$ST$SchdEntr": entry,
            f"{node}$ST$SchdEnaErr": schedule.error,
        }
        if not schedule.is_reserve:
            values |= {f"{node}$ST$ActStrTm": start, f"{node}$ST$NxtStrTm": min(coming, default=None)}
        return values

    def _of_controller(self, target: Target, node: str) -> dict[str, object]:
        commands = self._schedules.commands
        leader = commands.leader(target)
        return _value(node, target, leader.level if leader else None) | {
            f"{node}$ST$ActSchdRef": leader.command.sender if leader else None,
            f"{node}$ST$Health": _health(commands.find(leader.command.id) if leader else None),
        }

    def _set(self, name: str, value: object, now: datetime) -> None:
        """None is shown by the quality, beside a blank value."""
        leaf = f"{name}$mag$f" if "$MX$" in name else f"{name}$stVal"
        node = self._model.node(leaf)
        assert node is not None
        self._model.set(leaf, default_value(node.mms_type) if value is None else value)
        self._model.set(f"{name}$q", _INVALID if value is None else _GOOD)
        self._model.set(f"{name}$t", now)


def _value(node: str, target: Target, level: Level | None) -> dict[str, object]:
    if target.is_relay:
        return {f"{node}$ST$ValSPS": level and level.closed}
    return {f"{node}$MX$ValMV": level and (NO_LIMIT_W if level.limit_w is None else level.limit_w)}


def _health(held: HeldCommand | None) -> Health:
    if held is None:
        return Health.OK
    if held.outcome is Outcome.FAILED:
        return Health.ALARM
    is_followed = held.outcome is Outcome.APPLIED and held.is_followed and held.outranked_by is None
    return Health.OK if is_followed else Health.WARNING
