"""Charging as early as the limits allow. It needs no solver, so it is also the fallback."""

from collections.abc import Callable, Mapping

from steuerbox.planning.draft import TINY, Draft, Stay
from steuerbox.planning.job import Job
from steuerbox.planning.plan import Plan

_Order = Callable[[Stay, float], tuple[float, ...]]


def earliest_plan(job: Job, fallback: str | None = None) -> Plan:
    return fill_earliest(reserve_minimums(job)).to_plan(fallback)


def reserve_minimums(job: Job) -> Draft:
    """What every plan contains, whatever the prices."""
    draft = Draft(job)
    return _fill_fairly(draft, {stay: stay.car.min_energy_kwh for stay in draft.stays}, hurry=False)


def fill_earliest(reserved: Draft) -> Draft:
    return _fill_fairly(reserved, {stay: stay.car.energy_kwh for stay in reserved.stays}, hurry=True)


def _fill_fairly(draft: Draft, goals_kwh: Mapping[Stay, float], hurry: bool) -> Draft:
    """One car after the other needs the fewest starts. They take turns only if someone would miss out."""

    def by_departure(stay: Stay, _missing_kwh: float) -> tuple[float, ...]:
        return -stay.car.priority, stay.car.departure.timestamp(), not stay.car.charging

    def by_need(stay: Stay, missing_kwh: float) -> tuple[float, ...]:
        return -stay.car.priority, -missing_kwh / goals_kwh[stay]

    def unfairness(filled: Draft) -> float:
        return sum(
            max(0, goal_kwh - sum(filled.energy_kwh(stay).values())) ** 2 / goal_kwh
            for stay, goal_kwh in goals_kwh.items()
            if goal_kwh > TINY
        )

    in_line = _fill(draft.copy(), goals_kwh, by_departure, hurry)
    if len(goals_kwh) == 1 or unfairness(in_line) < TINY:
        return in_line
    in_turns = _fill(draft.copy(), goals_kwh, by_need, hurry)
    return in_turns if unfairness(in_turns) < unfairness(in_line) - TINY else in_line


def _fill(draft: Draft, goals_kwh: Mapping[Stay, float], order: _Order, hurry: bool) -> Draft:
    """With `hurry`, a car gets all the current that is left even in the slot that reaches its goal."""
    missing_kwh = dict(goals_kwh)
    for slot in range(draft.job.slot_count):
        present = [stay for stay, kwh in missing_kwh.items() if slot in stay.hours]
        waiting = [stay for stay in present if missing_kwh[stay] > TINY]
        for stay in set(present).difference(waiting):
            draft.set_current(stay, slot, 0)
        waiting.sort(key=lambda stay: order(stay, missing_kwh[stay]))
        for stay in waiting:
            needed_a = max(stay.car.min_a, missing_kwh[stay] / stay.kwh_per_a(slot))
            current_a = min(needed_a, draft.most_a(stay, slot))
            draft.set_current(stay, slot, current_a)
            missing_kwh[stay] -= current_a * stay.kwh_per_a(slot)
        if hurry:
            for stay in waiting:
                draft.set_current(stay, slot, draft.most_a(stay, slot))
    return draft
