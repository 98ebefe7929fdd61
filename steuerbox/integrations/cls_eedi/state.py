"""The parts of a `state` message. What the box does not know is left out."""

import math
from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal

from clscore.messages.commands import Function, FunctionCommand, Outcome, Target
from steuerbox.config.box import BoxConfig
from steuerbox.integrations.cls_eedi.wire import Json, by_direction
from steuerbox.integrations.local_commands import LocalCommands
from steuerbox.model.commands import HeldCommand
from steuerbox.model.snapshot import Snapshot


def use_cases(config: BoxConfig, commands: LocalCommands) -> list[str]:
    site = commands.site
    offered = {
        "lpc": commands.reaches(Target.CONSUMPTION),
        "lpp": commands.reaches(Target.FEED_IN),
        "mgcp": config.meter is not None,
        "mpc": site.chargers or site.batteries or site.limited_loads or site.inverters,
    }
    return [name for name, is_offered in offered.items() if is_offered]


def limits(commands: list[HeldCommand], last_w: Mapping[Target, int], now: datetime) -> Json | None:
    states = {target: {"value": power_w, "active": False} for target, power_w in last_w.items()}
    for held in commands:
        command = held.command
        if command.kind == Function.DIRECT and command.level.limit_w is not None:
            state = {"value": int(command.level.limit_w), "active": held.outcome is Outcome.APPLIED}
            if command.until is not None:
                state["duration"] = max(1, math.ceil((command.until - now).total_seconds()))
            states[command.target] = state
    return by_direction(states)


def failsafes(commands: list[HeldCommand]) -> Json | None:
    stored = (held.command for held in commands if held.outcome is Outcome.APPLIED)
    own = [each for each in stored if isinstance(each, FunctionCommand) and each.kind is Function.FAILSAFE]
    return by_direction({command.target: int(command.level.limit_w or 0) for command in own})


def measurements(box_id: str, snapshot: Snapshot, sources: list[str]) -> list[Json]:
    values = {"gcp": _grid_connection(snapshot), "controllable": _controllable(snapshot)}
    return [
        {"id": f"{box_id}-{source}", "source": source, **measured}
        for source, measured in values.items()
        if measured and source in sources
    ]


def _grid_connection(snapshot: Snapshot) -> Json:
    if (meter := snapshot.meter) is None:
        return {}
    # As in EEBUS, what flows out is negative, also in a counter.
    produced_wh = None if meter.export_wh is None else -meter.export_wh
    groups = {
        "power": _scaled(total=meter.power_w),
        "energy": _scaled(consumed=meter.import_wh, produced=produced_wh),
        "current": _scaled(**dict(zip("abc", meter.currents_a or (), strict=False))),
    }
    return {name: group for name, group in groups.items() if group}


def _controllable(snapshot: Snapshot) -> Json:
    powers_w = [reading.power_w for reading in snapshot.chargers.values()]
    powers_w += [reading.power_w for reading in snapshot.batteries.values()]
    powers_w += [reading.power_w for reading in snapshot.limited_loads.values()]
    powers_w += [None if it.produced_w is None else -it.produced_w for it in snapshot.inverters.values()]
    if not powers_w or None in powers_w:
        return {}
    return {"power": _scaled(total=sum(filter(None, powers_w)))}


def _scaled(**values: float | Decimal | None) -> Json:
    known = {name: value for name, value in values.items() if value is not None}
    return {name: {"value": {"number": round(value * 100), "scale": -2}} for name, value in known.items()}
