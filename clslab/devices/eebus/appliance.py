"""What the simulated device keeps from one connection to the next, and its rules for what is written."""

import math
import time
from collections import deque
from dataclasses import dataclass

from clslab.devices.eebus import codec
from clslab.devices.eebus.codec import RuleBroken, Tree
from clslab.devices.eebus.quirks import Quirks
from clslab.devices.eebus.states import Limitation, State

OK, GENERAL_ERROR, UNSUPPORTED, REJECTED = 0, 1, 6, 7
DURATION_KEY = 9


@dataclass(frozen=True)
class Side:
    """One direction, and where it stands in the device's model."""

    noun: str
    direction: str
    entity: int
    limit_id: int
    key_id: int
    machine: Limitation


class Appliance:
    def __init__(self, rated_w: float, quirks: Quirks) -> None:
        self.rated_w = rated_w
        self.quirks = quirks
        self.wanted_w = 0.0
        """Negative to produce."""
        self.refuses = False
        self.violations: deque[str] = deque(maxlen=100)
        self.limits_written = 0
        apart, now_s = quirks.separate_entities, time.monotonic()
        self.consumption = Limitation(min(4200, rated_w), now_s, stays_limited=quirks.stays_in_failsafe)
        self.production = Limitation(rated_w, now_s, stays_limited=quirks.stays_in_failsafe)
        self.sides = (
            Side("Consumption", "consume", 1, 0 if apart else 3, 4, self.consumption),
            Side("Production", "produce", 2 if apart else 1, 0 if apart else 2, 5, self.production),
        )

    @property
    def power_w(self) -> float:
        limit_w = (self.consumption if self.wanted_w >= 0 else self.production).limit_w(time.monotonic())
        most_w = self.rated_w if limit_w is None else min(self.rated_w, limit_w)
        return math.copysign(min(abs(self.wanted_w), most_w), self.wanted_w)

    def sides_of(self, entity: int) -> list[Side]:
        return [side for side in self.sides if side.entity == entity]

    def sign(self, side: Side) -> int:
        return -1 if side.machine is self.production and not self.quirks.positive_production else 1

    def limit_data(self, side: Side) -> Tree:
        is_active = side.machine.state(time.monotonic()) is State.LIMITED
        value = {"number": round(10 * self.sign(side) * side.machine.value_w), "scale": -1}
        return {
            "limitId": side.limit_id,
            "isLimitChangeable": True,
            "isLimitActive": is_active,
            "value": value,
        }

    def write_limit(self, entity: int, command: Tree) -> int:
        [limit] = command["loadControlLimitListData"]["loadControlLimitData"]
        codec.in_order(limit, "limitId", "isLimitActive", "timePeriod", "value")
        side = next((each for each in self.sides_of(entity) if each.limit_id == limit["limitId"]), None)
        if side is None:
            raise RuleBroken("a limit was written under an id that does not exist")
        now_s, machine = time.monotonic(), side.machine
        self.limits_written += 1
        if not machine.may_write(now_s):
            raise RuleBroken("a limit came without a heartbeat before it")
        value_w = self.sign(side) * codec.amount(limit["value"])
        if self.refuses or (value_w < 0 and not self.quirks.lax):
            return REJECTED
        ends_s = math.inf if _deletes_period(command, side.limit_id) else machine.ends_s
        if "timePeriod" in limit:
            ends_s = now_s + codec.seconds(limit["timePeriod"]["endTime"])
            if ends_s == now_s and limit["isLimitActive"]:
                raise RuleBroken("an active limit came with a duration of zero")
        machine.write(limit["isLimitActive"], value_w, ends_s, now_s)
        return OK

    def write_setting(self, entity: int, command: Tree) -> int:
        entry = command["deviceConfigurationKeyValueListData"]["deviceConfigurationKeyValueData"][0]
        for side in self.sides_of(entity):
            if entry["keyId"] == DURATION_KEY:
                duration_s = codec.seconds(entry["value"]["duration"])
                if not (self.quirks.lax or 7200 <= duration_s <= 86_400):
                    return REJECTED
                side.machine.failsafe_s = duration_s
            elif entry["keyId"] == side.key_id:
                power_w = codec.amount(entry["value"]["scaledNumber"])
                if power_w < 0 and not self.quirks.lax:
                    return REJECTED
                side.machine.failsafe_w = power_w
        return OK


def _deletes_period(command: Tree, limit_id: int) -> bool:
    *others, last = command["filter"]
    if last != {"cmdControl": {"partial": {}}}:
        raise RuleBroken("a write does not end with the partial filter")
    return {
        "cmdControl": {"delete": {}},
        "loadControlLimitListDataSelectors": {"limitId": limit_id},
        "loadControlLimitDataElements": {"timePeriod": {}},
    } in others
