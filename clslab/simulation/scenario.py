"""Makes one house from one seed: what stands in it, what its people do, its commands and its faults."""

import random
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from itertools import pairwise
from typing import Any

from clscore.messages.commands import (
    Command,
    Function,
    FunctionCommand,
    GridStateCommand,
    Level,
    Light,
    Party,
    Target,
)
from clscore.messages.prices import Prices
from clscore.times import QUARTER_HOUR, quarter_start
from clslab.simulation.devices import Battery, Car, Conduct, Inverter, Load, Wallbox
from clslab.simulation.house import House
from clslab.simulation.sensors import VOLTS, Amperes, Distortion, Lie, Sensor

LENGTH_S = 1800
CALM_FROM_S = 1260
"""Faults and limits are over by then, so that a box that has not recovered is found out."""
MOST_UNBALANCE_A = 20.0
_HEALTHY_SHARE = 0.1
_ROTATIONS = {"L1L2L3": (0, 1, 2), "L2L3L1": (1, 2, 0), "L3L1L2": (2, 0, 1)}
_SIZES = {
    Distortion.SCALED: (0.001, 0.1, 0.5, 0.9, 1.1, 2, 10),
    Distortion.OFFSET: (-8, -3, -1, 1, 3, 8),
    Distortion.LATE: (10, 20, 30, 90),
    Distortion.NOISY: (0.5, 2, 5),
    Distortion.COARSE: (1, 3),
}


class Mishap(StrEnum):
    KILLED = "the box is killed"
    POWER_CUT = "the power fails"
    LINK_CUT = "the link is cut"
    CLOCK_JUMP = "the clock jumps"
    OUT_OF_ORDER = "an older command comes after a newer one"
    FLOOD = "commands flood in"
    MARKET_FLOOD = "a market party floods the box with schedules"


@dataclass(frozen=True)
class Fault:
    start_s: int
    end_s: int
    what: Lie | Conduct | Mishap
    where: str = ""
    size_s: float = 0.0
    """How far the clock is wrong from then on."""

    def __str__(self) -> str:
        return f"{self.where}{' reads' * isinstance(self.what, Lie)} {self.what}".strip()


@dataclass(frozen=True)
class Visit:
    wallbox: str
    arrival_s: int
    car: Car
    target_wh: float | None = None
    departure_s: int = 0
    """With `target_wh`, for a charge at least cost. Without, it is a fast one."""


@dataclass
class Scenario:
    seed: int
    start: datetime
    house: House = field(default_factory=House)
    config: dict[str, Any] = field(default_factory=dict)
    fuse_a: float | None = None
    circuit: tuple[float, list[str]] | None = None
    prices: Prices | None = None
    planning_s: float = 0.0
    """How long this box's planner takes."""
    household: dict[int, Amperes] = field(default_factory=dict)
    sunshine: dict[int, float] = field(default_factory=dict)
    heating: dict[int, float] = field(default_factory=dict)
    """Each of these three by the second from which it holds. Heating is a part of the rating."""
    visits: list[Visit] = field(default_factory=list)
    commands: list[tuple[int, Command]] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    length_s: int = LENGTH_S

    def at(self, second: float) -> datetime:
        return self.start + timedelta(seconds=second)


def scenario_of(seed: int) -> Scenario:
    """Each part has its own dice, so that a change to one leaves the others of a seed as they are."""

    def dice(part: str) -> random.Random:
        return random.Random(f"{part} {seed}")

    start = datetime(2026, 1, 1, tzinfo=UTC) + timedelta(minutes=dice("start").randrange(365 * 1440))
    scenario = Scenario(seed, start)
    _build(scenario, dice("house"))
    _price(scenario, dice("prices"))
    _live(scenario, dice("life"))
    _command(scenario, dice("commands"))
    if dice("health").random() >= _HEALTHY_SHARE:
        _lie(scenario, dice("lies"))
        _disobey(scenario, dice("conduct"))
        _upset(scenario, dice("mishaps"))
    return scenario


def _build(scenario: Scenario, dice: random.Random) -> None:
    house, config = scenario.house, scenario.config
    line = {"driver": "sunspec", "address": "127.0.0.1:1"}  # never dialled

    def sensor(*every_s: float) -> Sensor:
        return Sensor(dice.choice(every_s), dice.getrandbits(32))

    scenario.planning_s = dice.choice((5, 15, 40))
    scenario.fuse_a = dice.choice((25, 35, 35, 50, 63))
    config |= {"site": {"fuse_a": scenario.fuse_a}, "chargers": {}, "planning": {"budget_s": 600}}
    config["grid"] = dice.choice(({}, {"control": "ems", "ramp_s": 60, "ramp_offset_s": 30}))
    for number, name in enumerate(("garage", "carport", "yard")[: dice.choice((1, 1, 2, 2, 3))]):
        max_a, failsafe_a, rotation = (
            dice.choice((16, 16, 32)),
            dice.choice((0, 6)),
            dice.choice([*_ROTATIONS]),
        )
        settings = {"max_a": max_a, "failsafe_a": failsafe_a, "rotation": rotation}
        config["chargers"][name] = {"driver": "keba-udp", "address": f"127.0.0.{number + 1}:1", **settings}
        house.wallboxes[name] = Wallbox(
            max_a, _ROTATIONS[rotation], failsafe_a, 60, sensor(1, 2, 5, 10), dice.choice((0, 1, 2, 3))
        )
    if len(house.wallboxes) > 1 and dice.random() < 0.3:
        scenario.circuit = dice.choice((16, 20, 32)), ["garage", "carport"]
        config["site"]["circuits"] = {"shed": dict(zip(("fuse_a", "devices"), scenario.circuit, strict=True))}
    if dice.random() < 0.85:
        house.meter, house.meter_has_phases, config["meter"] = sensor(1, 1, 2), dice.random() < 0.85, line
    if house.meter and dice.random() < 0.6:
        peak_w = dice.choice((5000, 10_000, 15_000))
        house.inverters["roof"] = Inverter(peak_w, sensor(1, 2, 5), dice.choice((0, 1, 2)), 120)
        config["inverters"] = {"roof": line | {"peak_w": peak_w}}
    if house.inverters and dice.random() < 0.4:
        house.batteries["battery"] = battery = Battery(5000, sensor(1, 2, 5), dice.choice((0, 1)), 120)
        battery.stored_wh = dice.choice((1200, 5000, 9000, 10_000))
        sizes = {"capacity_wh": battery.capacity_wh, "max_charge_w": 5000, "max_discharge_w": 5000}
        config["batteries"] = {"battery": line | sizes}
    rated_w, pump = dice.choice((5000, 6000, 9000)), dice.choice(("none", "none", "eebus", "relays"))
    if pump == "eebus":
        house.limited_loads["heat-pump"] = Load(rated_w, sensor(2, 5, 10), dice.choice((0, 2, 3)))
        config["eebus"] = {"loads": {"heat-pump": {"rated_w": rated_w}}}
    elif pump == "relays":
        house.switched_loads["heat-pump"] = Load(rated_w, None, dice.choice((0, 2)))
        board = {"driver": "modbus", "address": "127.0.0.1:1", "relays": {"A": 0, "B": 1}}
        output = {"role": "load", "kind": "heat-pump", "contacts": ["A", "B"], "coding": "fnn-2bit"}
        config["relays"] = {
            "boards": {"board": board},
            "outputs": {"heat-pump": output | {"rated_w": rated_w}},
        }


def _price(scenario: Scenario, dice: random.Random) -> None:
    """The hours before the start are dear, so that a box with a slow clock would wait."""
    past, start = 24, quarter_start(scenario.start)
    prices = [400.0] * past + [round(dice.uniform(20, 200)) for _ in range(200)]
    scenario.prices = Prices(
        issued_at=start, start=start - past * QUARTER_HOUR, eur_per_mwh=prices, known=[True] * len(prices)
    )
    spot = {"energy": "spot", "surcharge_ct_per_kwh": 7, "grid_fee_ct_per_kwh": 9}
    fixed = {"energy": "fixed", "energy_ct_per_kwh": 30}
    terms = dice.choice((spot, spot, fixed))
    scenario.config["tariff"] = [{"valid_from": "2020-01-01", "feed_in_ct_per_kwh": 8, **terms}]


def _live(scenario: Scenario, dice: random.Random) -> None:
    def moments(least_s: int, most_s: int) -> list[int]:
        found = [0]
        while (second := found[-1] + dice.randint(least_s, most_s)) < CALM_FROM_S + 120:
            found.append(second)
        return found

    base_a = [dice.uniform(0.2, 1.5) for _ in range(3)]
    for second in moments(40, 400):
        l1, l2, l3 = (each + dice.choice((0, 0, 0, 4, 9, 14)) for each in base_a)
        scenario.household[second] = l1, l2, l3
    if scenario.house.meter_has_phases and dice.random() < 0.4:
        # A staircase: the house takes up what each cut has freed.
        second, gap_s, phase = dice.randint(200, 1000), dice.randint(2, 8), dice.randrange(3)
        for step in range(1, 5):
            more_a = (scenario.fuse_a or 0) * step * 0.2
            l1, l2, l3 = (each + more_a / (1 if at == phase else 2) for at, each in enumerate(base_a))
            scenario.household[second + step * gap_s] = l1, l2, l3
    scenario.sunshine = {second: dice.choice((0, 0.2, 0.5, 0.8, 0.9)) for second in moments(120, 700)}
    scenario.heating = {second: dice.choice((0, 0.5, 1)) for second in moments(200, 900)}
    for name, wallbox in scenario.house.wallboxes.items():
        car = Car(dice.choice((1, 2, 3, 3, 3, 3)), dice.choice((16, 16, 32)))
        arrival_s, kind = dice.choice((0, dice.randint(10, 120), dice.randint(10, 900))), dice.random()
        if kind < 0.2:
            target_wh = min(car.max_a, wallbox.most, 16) * car.phases * VOLTS * dice.uniform(0.3, 0.5)
            scenario.visits.append(Visit(name, arrival_s, car, target_wh, LENGTH_S + 300))
            continue
        if kind < 0.3:
            car.room_wh = dice.uniform(500, 2000)
        scenario.visits.append(Visit(name, arrival_s, car))


def _command(scenario: Scenario, dice: random.Random) -> None:
    second = dice.randint(3, 200)
    while second < CALM_FROM_S - 150:
        command = _some_command(scenario, dice, second, min(CALM_FROM_S, second + dice.randint(150, 700)))
        scenario.commands.append((second, command))
        second += dice.randint(60, 400)


def _some_command(scenario: Scenario, dice: random.Random, second: float, end_s: float) -> Command:
    common: dict[str, Any] = {
        "id": f"c{len(scenario.commands)}",
        "issued_at": scenario.at(second),
        "until": scenario.at(end_s),
    }
    limit_w = float(dice.choice((4200, 4200, 6000, 7560, 11_000, 13_020)))
    match dice.choice(("yellow", "yellow", "yellow", "red", "green", "direct", "market", "feed-in")):
        case "red" | "green" as light:
            return GridStateCommand(**common, state=Light(light))
        case "direct":
            return FunctionCommand(**common, kind=Function.DIRECT, level=Level(limit_w=limit_w))
        case "market":
            level = Level(limit_w=limit_w)
            return FunctionCommand(
                **common, kind=Function.DIRECT, level=level, party=Party.MARKET, sender="a"
            )
        case "feed-in" if scenario.house.inverters:
            level = Level(limit_w=float(dice.choice((0, 1500, 3000))))
            return FunctionCommand(**common, kind=Function.DIRECT, level=level, target=Target.FEED_IN)
    return GridStateCommand(**common, state=Light.YELLOW, limit_w=limit_w)


def _spans(dice: random.Random, count: int, first_s: int) -> list[tuple[int, int]]:
    """So many, one after the other, of very different lengths."""
    weights = [dice.choice((1, 2, 3, 6)) for _ in range(count)]
    edges = [first_s + (CALM_FROM_S - first_s) * sum(weights[:at]) // sum(weights) for at in range(count + 1)]
    return [(start, end - dice.randint(5, 40)) for start, end in pairwise(edges)]


def _lie(scenario: Scenario, dice: random.Random) -> None:
    """One reading at a time: two that agree on a lie cannot be told from the truth."""
    names = [name for name, _ in scenario.house.sensors()]
    names += ["meter"] * len(names) * ("meter" in names)
    for start_s, end_s in _spans(dice, 4, dice.choice((0, 0, 100))):
        kind = dice.choice([*Distortion, Distortion.REVERSED, Distortion.SCALED, Distortion.STUCK])
        phase = dice.choice((None, None, None, dice.randrange(3)))
        lie = Lie(kind, dice.choice(_SIZES.get(kind, (0,))), None if kind is Distortion.ABSENT else phase)
        scenario.faults.append(Fault(start_s, end_s, lie, dice.choice(names)))


def _disobey(scenario: Scenario, dice: random.Random) -> None:
    house, lies = scenario.house, list(scenario.faults)
    names = [name for name, _ in house.devices()]
    for start_s, end_s in _spans(dice, 4, dice.randint(20, 200)):
        name, conduct = dice.choice(names), dice.choice([*Conduct][1:])
        own = (each for each in lies if each.where == name and each.start_s < end_s + 60)
        hides = any(
            isinstance(each.what, Lie)
            and each.what.kind is not Distortion.ABSENT
            and start_s < each.end_s + 60
            for each in own
        )
        # A device whose own meter lies, or that has none, could hide that it disobeys.
        if hides or name in house.switched_loads:
            conduct = dice.choice((Conduct.REFUSES, Conduct.SILENT))
        if conduct in (Conduct.FORGETS, Conduct.REBOOTS):
            end_s = min(end_s, start_s + (dice.randint(2, 6) if conduct is Conduct.FORGETS else 30))
        scenario.faults.append(Fault(start_s, end_s, conduct, name))


def _upset(scenario: Scenario, dice: random.Random) -> None:
    kinds = [Mishap.KILLED, Mishap.KILLED, *Mishap][:-1]
    for number, (first_s, last_s) in enumerate(_spans(dice, 4, 60)):
        kind = Mishap.MARKET_FLOOD if number == 3 and dice.random() < 0.03 else dice.choice(kinds)
        start_s = dice.randint(first_s, (first_s + last_s) // 2)
        end_s = min(last_s, start_s + dice.choice((3, 10, 30, 90) if kind is Mishap.KILLED else (30, 120)))
        size_s = 0.0
        if kind is Mishap.CLOCK_JUMP:
            size_s = dice.choice((-3 * 3600, -3 * 3600, -300, 300, 3600, 400 * 86400))
        elif kind is Mishap.POWER_CUT:
            size_s = dice.choice((0, start_s - end_s, -scenario.at(end_s).timestamp() + 100))
        elif kind is not Mishap.KILLED and kind is not Mishap.LINK_CUT:
            end_s = start_s + 5
            _send_badly(scenario, dice, kind, start_s)
        scenario.faults.append(Fault(start_s, end_s, kind, size_s=size_s))


def _send_badly(scenario: Scenario, dice: random.Random, kind: Mishap, second: int) -> None:
    end_s = min(CALM_FROM_S, second + 200)
    if kind is Mishap.MARKET_FLOOD:
        for number in range(30):
            schedule = FunctionCommand(
                id=f"s{number}",
                issued_at=scenario.at(second + number / 100),
                party=Party.MARKET,
                sender="b",
                kind=Function.SCHEDULE,
                start=scenario.at(3600 + number),
                seconds=240.0,
                levels=tuple(Level(limit_w=200_000.0 + at) for at in range(500)),
            )
            scenario.commands.append((second, schedule))
        red = GridStateCommand(
            id="after-flood", issued_at=scenario.at(second + 3.5), state=Light.RED, until=scenario.at(end_s)
        )
        scenario.commands.append((second + 4, red))
        return
    count = 25 if kind is Mishap.FLOOD else 3
    ages_s = [(number + 1) / 100 for number in range(count)]
    for age_s in dice.sample(ages_s, count) if kind is Mishap.FLOOD else ages_s:
        scenario.commands.append((second, _some_command(scenario, dice, second - age_s, end_s)))
