"""Judges a timeline by the truth. It shares no code with control. See docs/simulation.md for the rules."""

import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from clscore.messages.commands import Command, GridStateCommand, Light, Outcome, Party, Target
from clslab.simulation.devices import LEAST_A, Conduct
from clslab.simulation.excuses import slack_of
from clslab.simulation.scenario import CALM_FROM_S, MOST_UNBALANCE_A, Mishap
from clslab.simulation.sensors import VOLTS, Distortion, Lie
from clslab.simulation.timeline import Moment, Timeline

HOLD_WITHIN_S, RECOGNISE_WITHIN_S, FUSE_WITHIN_S = 60, 120, 15
_MENDED_AFTER_S = 15
"""A shorter lull does not end a breach."""
_READINGS_LAG_S, _ANSWERS_WITHIN_S = 40, 5
_STARVED_AFTER_S = 240
_RECOVERED_AFTER_S = 240
_SWING_W, _STEADY_AFTER_S = 500.0, 60
_MOST_TURNS_A_MINUTE, _MOST_TURNS = 3, 5
_NOTHING_W = 150.0
_TICK = timedelta(seconds=1.1)


class Finding(NamedTuple):
    seed: int
    rule: str
    detail: str


def binding_command(
    commands: Iterable[Command], target: Target, now: datetime
) -> tuple[float, Command] | None:
    """The newest of each kind counts. The grid's light beats its direct command; the strictest party wins."""
    newest: dict[str, Command] = {}
    for command in commands:
        kind: str = command.party if command.party is Party.MARKET else command.kind
        is_newer = kind not in newest or newest[kind].issued_at < command.issued_at
        if command.target is target and command.start is None and is_newer:
            newest[kind] = command
    limits: dict[str, tuple[float, Command]] = {}
    for kind, command in newest.items():
        if isinstance(command, GridStateCommand):
            limit_w = 0.0 if command.state is Light.RED else command.limit_w
        else:
            limit_w = command.level.limit_w
        if limit_w is not None and (command.until is None or now < command.until):
            limits[kind] = limit_w, command
    of_parties = limits.get("grid-state") or limits.get("direct"), limits.get(Party.MARKET)
    return min(filter(None, of_parties), key=lambda each: each[0], default=None)


def findings_of(timeline: Timeline) -> list[Finding]:
    """The first breach of each rule."""
    observer = _Observer(timeline)
    rules = {
        "limit": observer.limits,
        "fuse": observer.fuses,
        "unbalance": observer.unbalance,
        "evidence": observer.evidence,
        "restart": observer.restarts,
        "swing": observer.swings,
        "ready": observer.readiness,
        "alarm": observer.alarms,
    }
    breaches = ((rule, next(check(), None)) for rule, check in rules.items())
    return [Finding(timeline.scenario.seed, rule, f"at {it[0]} s, {it[1]}") for rule, it in breaches if it]


_Breaches = Iterator[tuple[int, str]]


def _lasting(states: Iterable[bool | None], lull_s: int = _MENDED_AFTER_S) -> Iterator[tuple[int, int]]:
    """Each second of a breach, and how many it has had. None begins the count anew."""
    count = quiet = 0
    for second, is_breach in enumerate(states):
        quiet = 0 if is_breach else quiet + 1
        count = 0 if is_breach is None or quiet >= lull_s else count + is_breach
        if is_breach:
            yield second, count


def _turns(powers_w: Sequence[float], events: set[int]) -> Iterator[list[int]]:
    """At each change of direction, the seconds of all since the house became steady."""
    turns: list[int] = []
    steady_s, extreme_w, direction = 0, 0.0, 0
    for second, power_w in enumerate(powers_w):
        steady_s = 0 if second in events else steady_s + 1
        if steady_s <= _STEADY_AFTER_S:
            turns, extreme_w, direction = [], power_w, 0
        elif (power_w - extreme_w) * direction > 0:
            extreme_w = power_w
        elif abs(power_w - extreme_w) > _SWING_W:
            if direction:
                yield (turns := [*turns, second])
            extreme_w, direction = power_w, 1 if power_w > extreme_w else -1


def _exceeds(power_w: float, limit_w: float) -> bool:
    """A tenth is for the voltage, which may be that much above its nominal value."""
    return power_w > limit_w * 1.1 + _NOTHING_W


class _Observer:
    def __init__(self, timeline: Timeline) -> None:
        self._timeline, self._scenario, self._moments = timeline, timeline.scenario, timeline.moments
        self._house = house = self._scenario.house
        self._slack = slack_of(timeline)
        self._consumers = [*house.wallboxes, *house.limited_loads, *house.switched_loads, *house.batteries]

    def _steered_w(self, now: Moment) -> float:
        return sum(max(0.0, now.power_w[name]) for name in self._consumers)

    def _limited_w(self, now: Moment, target: Target) -> float:
        """What a limit is about: the steered devices' part of the import, or the export."""
        return max(
            0.0, min(now.grid_w, self._steered_w(now)) if target is Target.CONSUMPTION else -now.grid_w
        )

    def _faults_within(self, second: int, seconds: int) -> list[tuple[str, object]]:
        faults = self._scenario.faults
        return [(it.where, it.what) for it in faults if it.start_s <= second < it.end_s + seconds]

    def _defiant(self, second: int, seconds: int = 5) -> set[str]:
        return {name for name, what in self._faults_within(second, seconds) if isinstance(what, Conduct)}

    def _is_new_fault(self, second: int) -> bool:
        return any(each.start_s == second for each in self._moments[second].faults)

    def limits(self) -> _Breaches:
        yield from ((second, "a command stalls the box") for second in self._timeline.stalls)
        for target in Target.CONSUMPTION, Target.FEED_IN:
            for second, count in _lasting(self._over_limit(target)):
                is_faulty = bool(self._faults_within(second, count + _READINGS_LAG_S))
                if count > (RECOGNISE_WITHIN_S if is_faulty else HOLD_WITHIN_S):
                    now = self._moments[second]
                    power_w, limit_w = self._limited_w(now, target), now.orders[target].limit_w
                    yield (
                        second,
                        f"{target} has been above {limit_w:g} W for {count} s, now at {power_w:.0f} W",
                    )

    def _over_limit(self, target: Target) -> Iterator[bool | None]:
        limit_w = math.inf
        for second, now in enumerate(self._moments):
            before_w, order = limit_w, now.orders.get(target)
            limit_w = order.limit_w if order else math.inf
            if order is None or limit_w < before_w or now.up_s < 0 or self._is_new_fault(second):
                yield None
            else:
                power_w = self._limited_w(now, target) - self._slack[second].limit_w[target]
                yield _exceeds(power_w, limit_w) and not self._is_impossible(second, target)

    def _is_impossible(self, second: int, target: Target) -> bool:
        """A device disobeys, all others are at their least, and the receipt owns up to it."""
        now, defiant = self._moments[second], self._defiant(second)
        able = self._consumers if target is Target.CONSUMPTION else list(self._house.inverters)
        if not defiant & set(able):
            return False
        receipt = now.orders[target].receipt
        unseen = {
            it.where for it in now.faults if isinstance(it.what, Lie) and it.what.kind is Distortion.ABSENT
        }
        if defiant & unseen:
            return not now.is_linked or bool(receipt and receipt.detail)
        are_least = all(now.power_w[name] < _NOTHING_W for name in able if name not in defiant)
        return are_least and (not now.is_linked or bool(receipt and receipt.outcome is Outcome.FAILED))

    def fuses(self) -> _Breaches:
        fuse_a, house = self._scenario.fuse_a or math.inf, self._house
        for phase in range(3):
            states = (self._over_fuse(second, now, phase, fuse_a) for second, now in enumerate(self._moments))
            for second, count in _lasting(states, lull_s=3):
                if count > FUSE_WITHIN_S:
                    yield second, f"L{phase + 1} has been above the fuse's {fuse_a:g} A for {count} s"
        if self._scenario.circuit is not None:
            most_a, names = self._scenario.circuit
            loads_a = (
                max(map(sum, zip(*(it.cars_a[n] for n in names), strict=True))) for it in self._moments
            )
            for second, count in _lasting(self._unless_faulty(loads_a, most_a + 1, list(house.wallboxes))):
                if count > FUSE_WITHIN_S:
                    yield second, f"the circuit has been above its {most_a:g} A for {count} s"

    def _unless_faulty(self, values: Iterable[float], most: float, names: list[str]) -> Iterator[bool | None]:
        """For what only the devices' own meters can show."""
        for second, value in enumerate(values):
            is_faulty = any(name in names for name, _ in self._faults_within(second, _READINGS_LAG_S))
            yield None if is_faulty or self._moments[second].up_s < 0 else value > most

    def _over_fuse(self, second: int, now: Moment, phase: int, fuse_a: float) -> bool | None:
        house, defiant = self._house, self._defiant(second)
        loads_w = {name: now.power_w[name] for name in (*house.limited_loads, *house.switched_loads)}
        drawn_a = {name: each[phase] for name, each in now.cars_a.items()}
        drawn_a |= {name: power_w / (3 * VOLTS) for name, power_w in loads_w.items()}
        if house.meter is None:
            return (
                None
                if self._faults_within(second, 40) or now.up_s < 0
                else sum(drawn_a.values()) > fuse_a + 1
            )
        if now.up_s < 2 or any(name == "meter" for name, _ in self._faults_within(second, 2)):
            return None
        can_cut = any(current_a > 0.5 for name, current_a in drawn_a.items() if name not in defiant)
        # A meter that gives only the sum cannot show more than that.
        current_a = now.grid_a[phase] if house.meter_has_phases else sum(now.grid_a) / 3
        return can_cut and current_a > fuse_a + 0.5

    def unbalance(self) -> _Breaches:
        totals = ([*map(sum, zip(*each.cars_a.values(), strict=True))] for each in self._moments)
        gaps_a = (max(each) - min(each) for each in totals)
        for second, count in _lasting(
            self._unless_faulty(gaps_a, MOST_UNBALANCE_A + 1, [*self._house.wallboxes])
        ):
            if count > HOLD_WITHIN_S:
                yield second, f"the cars have loaded one phase over 20 A more than another for {count} s"

    def _truth_around(self, moment: datetime, target: Target) -> tuple[int, float, float] | None:
        """The least and the most that true readings of any age within the lag could show."""
        near = (
            at for at, it in enumerate(self._moments) if it.box_time and abs(it.box_time - moment) < _TICK
        )
        if not (seconds := list(near)) or seconds[-1] - seconds[0] > 5:
            return None  # the box's clock has shown this time twice
        second = seconds[0]
        past = self._moments[max(0, second - _READINGS_LAG_S) : seconds[-1] + _ANSWERS_WITHIN_S]
        grid_w, steered_w = [each.grid_w for each in past], [self._steered_w(each) for each in past]
        slack_w = self._slack[second].evidence_w[target]
        if target is Target.FEED_IN:
            least_w, most_w = -max(grid_w), -min(grid_w)
        else:
            least_w, most_w = min(*grid_w, *steered_w), min(max(grid_w), max(steered_w))
        return second, least_w - slack_w, max(0.0, most_w) + slack_w

    def evidence(self) -> _Breaches:
        for intervention, samples in self._timeline.evidence:
            target, limit_w, effective_at = (
                intervention.target,
                intervention.limit_w,
                intervention.effective_at,
            )
            truth = effective_at and self._truth_around(effective_at, target)
            if truth and limit_w is not None and _exceeds(truth[1] - 500, limit_w):
                yield truth[0], f"an effect is noted while at least {truth[1]:.0f} W flow under {limit_w:g} W"
            for sample in samples:
                truth = self._truth_around(sample.at, target)
                if truth is None or sample.power_w is None or sample.doubt:
                    continue
                second, least_w, most_w = truth
                if not least_w * 0.9 - 700 <= sample.power_w <= most_w * 1.1 + 700:
                    real_w = self._limited_w(self._moments[second], target)
                    yield (
                        second,
                        f"an unmarked sample of {target} says {sample.power_w:g} W, not {real_w:.0f} W",
                    )

    def restarts(self) -> _Breaches:
        for fault in self._scenario.faults:
            if fault.what not in (Mishap.KILLED, Mishap.POWER_CUT) or fault.end_s >= len(self._moments):
                continue
            before = self._moments[fault.start_s - 1]
            for second, now in enumerate(self._moments[fault.end_s + 1 : fault.end_s + 30], fault.end_s + 1):
                order, old = (each.orders.get(Target.CONSUMPTION) for each in (now, before))
                if order is None or old is None or order.command is not old.command or now.up_s < 0:
                    continue
                sun_w = max(sum(it.power_w[n] for n in self._house.inverters) for it in self._past(second))
                most_w = max(
                    order.limit_w + sun_w + self._slack[second].limit_w[Target.CONSUMPTION],
                    self._allowed_w(before, second),
                )
                if _exceeds(allowed_w := self._allowed_w(now, second), most_w):
                    yield second, f"{allowed_w:.0f} W are allowed after a restart under {order.limit_w:g} W"

    def _past(self, second: int) -> Sequence[Moment]:
        return self._moments[max(0, second - _READINGS_LAG_S) : second + 1]

    def _allowed_w(self, now: Moment, second: int) -> float:
        """To the devices that listen."""
        devices, defiant, allowed_w = dict(self._house.devices()), self._defiant(second), 0.0
        for name in set(self._consumers) - defiant - set(self._house.batteries):
            told, device = now.told[name], devices[name]
            unit_w = (
                VOLTS * len(self._phases_of(name)) * (name in now.missing_wh) if name in now.cars_a else 1
            )
            allowed_w += min(told.high, device.most) * unit_w if told else 0.0
        return allowed_w

    def _phases_of(self, name: str) -> tuple[int, ...]:
        return self._house.wallboxes[name].car_phases

    def swings(self) -> _Breaches:
        """Readings that are merely old are part of a steady house."""
        scenario = self._scenario
        events = {*scenario.household, *scenario.sunshine, *scenario.heating}
        events |= {each.arrival_s for each in scenario.visits}
        # A car that takes nothing is offered current anew now and then, in case it sleeps.
        events |= {at for at, it in enumerate(self._moments) if min(it.missing_wh.values(), default=1) < 1}
        for fault in scenario.faults:
            lie = fault.what if isinstance(fault.what, Lie) else None
            is_old = lie is not None and lie.kind is Distortion.LATE and lie.size <= 30
            events |= {fault.start_s, fault.end_s} if is_old else {*range(fault.start_s, fault.end_s + 1)}
        limits = [{target: each.limit_w for target, each in now.orders.items()} for now in self._moments]
        ramp_s = sum(scenario.config["grid"].get(key, 0) for key in ("ramp_s", "ramp_offset_s"))
        for second in range(1, len(limits)):
            if limits[second] != limits[second - 1]:
                events.update(range(second, second + ramp_s + 1))
        for name, _ in self._house.devices():
            for turns in _turns([now.power_w[name] for now in self._moments], events):
                lately = [each for each in turns if each > turns[-1] - 60]
                if len(turns) > _MOST_TURNS or len(lately) > _MOST_TURNS_A_MINUTE:
                    yield (
                        turns[-1],
                        f"{name} has turned {len(turns)} times in {turns[-1] - turns[0]} steady s",
                    )

    def readiness(self) -> _Breaches:
        for visit in self._scenario.visits:
            states = (self._is_starved(visit.wallbox, second) for second in range(len(self._moments)))
            for second, count in _lasting(states, lull_s=1):
                if count > _STARVED_AFTER_S:
                    yield (
                        second,
                        f"the car at {visit.wallbox} has needed more for {count} s, and there is room",
                    )

    def _is_starved(self, name: str, second: int) -> bool:
        scenario, house, now = self._scenario, self._house, self._moments[second]
        visit, phases = next(each for each in scenario.visits if each.wallbox == name), self._phases_of(name)
        most_a = min(visit.car.max_a, house.wallboxes[name].most, MOST_UNBALANCE_A if len(phases) < 3 else 99)
        left_h = max(0, visit.departure_s - second) / 3600
        if now.missing_wh.get(name, 0.0) < 50 + most_a * len(phases) * VOLTS * left_h:
            return False
        if scenario.faults and second < CALM_FROM_S + _RECOVERED_AFTER_S:
            return False
        # What a load or another car may take at any moment is not free.
        loads = {**house.limited_loads, **house.switched_loads}
        kept_w = sum(each.most - now.power_w[load] for load, each in loads.items())
        others = ((it, now.told[it]) for it in now.missing_wh if it != name)
        kept_a = sum(max(0.0, told.high - max(now.cars_a[it])) for it, told in others if told)
        cars_a = [sum(each[phase] for each in now.cars_a.values()) for phase in range(3)]
        used_a = (
            max(now.grid_a) if house.meter else max(cars_a) + (self._steered_w(now) / VOLTS - sum(cars_a)) / 3
        )
        if not house.meter_has_phases:
            used_a += MOST_UNBALANCE_A * 2 / 3
        room_a = (scenario.fuse_a or math.inf) - used_a - kept_w / (3 * VOLTS)
        if scenario.circuit and name in scenario.circuit[1]:
            room_a = min(room_a, scenario.circuit[0] - sum(max(now.cars_a[it]) for it in scenario.circuit[1]))
        if len(phases) < 3:
            room_a = min(room_a, MOST_UNBALANCE_A - max(cars_a) + min(cars_a))
        if order := now.orders.get(Target.CONSUMPTION):
            room_a = min(room_a, (order.limit_w - self._steered_w(now) - kept_w) / (3 * VOLTS))
        drawn_a = max(now.cars_a[name])
        return min(room_a - kept_a, most_a - drawn_a) > (3 if drawn_a else LEAST_A + 2)

    def alarms(self) -> _Breaches:
        if self._scenario.faults:
            return
        for second, now in enumerate(self._moments):
            yield from ((second, f"a healthy house shows {each}") for each in now.alarms)
            for order in now.orders.values():
                if order.receipt and order.receipt.outcome is Outcome.FAILED:
                    yield second, f"a healthy house reports a failure: {order.receipt.detail}"
        samples = [each for _, own in self._timeline.evidence for each in own]
        doubted = [each for each in samples if each.power_w is None or each.doubt]
        if not self._house.switched_loads and len(doubted) > 3 + len(samples) / 4:
            yield len(self._moments), f"a healthy house doubts {len(doubted)} of its {len(samples)} samples"
