"""Charging as early as the limits allow. It needs no solver, so it is also the fallback."""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Mapping

from steuerbox.planning.battery import follow
from steuerbox.planning.draft import OFF, TINY, Draft, PlannedSession, Setting
from steuerbox.planning.job import Job
from steuerbox.planning.plan import Plan

_Order = Callable[[PlannedSession, float], tuple[float, ...]]


def earliest_plan(job: Job, fallback: str | None = None) -> Plan:
    return fill_site(reserve_minimums(job)).to_plan(fallback)


def reserve_minimums(job: Job) -> Draft:
    """What every plan contains: the rest of a load's shortest run, minimums, and cars that never pause."""
    draft = Draft(job)
    for duty in draft.duties:
        for slot in itertools.takewhile(functools.partial(draft.fits, duty), range(duty.owed_slots)):
            draft.run(duty, slot)
    goals_kwh = {stay: stay.car.min_energy_kwh for stay in draft.stays if stay.car.min_energy_kwh > TINY}
    draft = _fill_fairly(draft, goals_kwh, hurry=False)
    for stay in sorted(draft.stays, key=lambda stay: (-stay.car.priority, stay.car.departure)):
        if stay.car.never_pause and stay.car.mode == "cost" and draft.missing_kwh(stay):
            reserve_unbroken(draft, stay)
    solar = (stay for stay in draft.stays if stay.car.mode == "solar")
    draft.solar_from = {stay: max(draft.settings[stay], default=-1) + 1 for stay in solar}
    return draft


def fill_site(base: Draft) -> Draft:
    draft = base.copy()
    _fill_loads(draft)
    draft = fill_earliest(draft, draft.stays)
    follow(draft)
    return draft


def complete(planned: Draft) -> Draft:
    """Hands the room that a solver has left to whoever is in a hurry or short, and squares the battery."""
    eager = [stay for stay in planned.stays if stay.car.mode == "fast" or planned.missing_kwh(stay)]
    draft = fill_earliest(planned, eager)
    _fill_loads(draft)
    follow(draft, planned.battery_w)
    return draft


def _fill_loads(draft: Draft) -> None:
    for duty, running in draft.running.items():
        for day in duty.days:
            for slot in day.slots:
                if slot in running:
                    continue
                is_short = len(running.intersection(day.slots)) < duty.slots_needed(day)
                goes_on = slot - 1 in running if slot else duty.load.running
                run = range(slot, min(draft.job.slot_count, slot + (1 if goes_on else duty.run_slots)))
                if (is_short or duty.is_overdue(running, slot)) and all(draft.fits(duty, at) for at in run):
                    for at in run:
                        draft.run(duty, at)


def fill_earliest(draft: Draft, stays: Iterable[PlannedSession]) -> Draft:
    """A copy in which these cars also take all the room that is left, until they have their energy."""
    goals_kwh = {stay: stay.car.energy_kwh for stay in stays if stay.car.energy_kwh > TINY}
    return _fill_fairly(draft, goals_kwh, hurry=True)


def _fill_fairly(draft: Draft, goals_kwh: Mapping[PlannedSession, float], hurry: bool) -> Draft:
    """One car after the other needs the fewest starts. They take turns only if someone would miss out."""

    def in_line(stay: PlannedSession, _missing_kwh: float) -> tuple[float, ...]:
        car = stay.car
        return -car.priority, car.mode != "fast", car.departure.timestamp(), not car.charging

    def in_turns(stay: PlannedSession, missing_kwh: float) -> tuple[float, ...]:
        return -stay.car.priority, -missing_kwh / goals_kwh[stay]

    def by_departure(stay: PlannedSession, _missing_kwh: float) -> tuple[float, ...]:
        return (stay.car.departure.timestamp(),)

    def misery(filled: Draft) -> list[float]:
        """For each priority from the top; squaring makes an even shortfall the smaller one."""
        levels = dict.fromkeys(sorted((stay.car.priority for stay in goals_kwh), reverse=True), 0.0)
        for stay, goal_kwh in goals_kwh.items():
            missing_kwh = max(0, goal_kwh - sum(filled.energy_kwh(stay).values()))
            levels[stay.car.priority] += missing_kwh + missing_kwh**2 / goal_kwh
        return [round(level, 4) for level in levels.values()]

    best = _fill(draft.copy(), goals_kwh, in_line, hurry)
    for order in (by_departure, in_turns):
        if len(goals_kwh) > 1 and any(misery(best)):
            best = min(best, _fill(draft.copy(), goals_kwh, order, hurry), key=misery)
    return best


def _fill(draft: Draft, goals_kwh: Mapping[PlannedSession, float], order: _Order, hurry: bool) -> Draft:
    """With `hurry`, a car gets all the current that is left even in the slot that reaches its goal."""
    missing_kwh = dict(goals_kwh)
    for slot in range(draft.job.slot_count):
        waiting = []
        for stay in [stay for stay in missing_kwh if slot in stay.hours]:
            if missing_kwh[stay] > TINY:
                waiting.append(stay)
            elif slot in draft.settings[stay]:
                draft.put(stay, slot, OFF)
        waiting.sort(key=lambda stay: order(stay, missing_kwh[stay]))
        for stay in waiting:
            setting = draft.strongest(stay, slot)
            if (kwh := stay.kwh(slot, setting)) > missing_kwh[stay]:
                needed_a = setting.current_a * missing_kwh[stay] / kwh
                setting = Setting(max(stay.floor_a, needed_a), setting.phases)
            draft.put(stay, slot, setting)
            missing_kwh[stay] -= stay.kwh(slot, setting)
        for stay in waiting if hurry else ():
            draft.put(stay, slot, draft.strongest(stay, slot))
    return draft


def reserve_unbroken(draft: Draft, stay: PlannedSession) -> None:
    """Tries each slot as the last: the floor in all up to it, and the rest of the energy in the cheapest."""
    job, settled = draft.job, draft.settings[stay]
    most = {slot: setting for slot in stay.hours if (setting := draft.strongest(stay, slot)) != OFF}

    def price(slot: int) -> float:
        sunny = min(1, draft.connection.surplus_w[slot] / most[slot].power_w)
        return sunny * draft.connection.feed_in_prices[slot] + (1 - sunny) * job.prices_eur_per_kwh[slot]

    best_eur, best = math.inf, most
    floors: dict[int, Setting] = {}
    for last, (_, phases) in most.items():
        floors[last] = Setting(
            max(stay.floor_a, settled.get(last, OFF).power_w / Setting(1, phases).power_w), phases
        )
        rest_kwh = stay.car.energy_kwh - sum(stay.kwh(slot, floor) for slot, floor in floors.items())
        is_longest = rest_kwh <= 0
        run, eur = dict(floors), min(0, rest_kwh) * price(last)
        for slot in sorted(floors, key=price):
            floor_kwh = stay.kwh(slot, floors[slot])
            more_kwh = max(0, min(rest_kwh, stay.kwh(slot, most[slot]) - floor_kwh))
            run[slot] = floors[slot]._replace(current_a=floors[slot].current_a * (1 + more_kwh / floor_kwh))
            eur, rest_kwh = eur + price(slot) * (floor_kwh + more_kwh), rest_kwh - more_kwh
        if rest_kwh < 1e-9 and eur < best_eur - 1e-9 and last >= max(settled, default=0):
            best_eur, best = eur, run
        if is_longest:
            break
    draft.replace(stay, best)
