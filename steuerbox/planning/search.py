"""Finds the best plan that the time allows: exactly for one car or a few, by rounding for a garage."""

import time

from steuerbox.planning.draft import OFF, TINY, Draft, Setting, Stay
from steuerbox.planning.earliest import fill_earliest
from steuerbox.planning.model import Model
from steuerbox.planning.objective import Objective
from steuerbox.planning.programme import total
from steuerbox.planning.rounding import plan_together
from steuerbox.planning.shares import fair_shares_kwh
from steuerbox.planning.shortlist import Offer, shortlist

_MOST_SLOTS_FOR_EXACT = 200
"""Summed over the cars."""
_NODES = 50
_GOOD_ENOUGH_EUR = 0.005


def search(base: Draft, stays: list[Stay], earliest: Draft, deadline: float) -> list[Draft]:
    """Plans for `stays` on top of `base`, the best first. None of them is checked yet."""
    objective = Objective(base.job, stays)
    if len(stays) == 1 or not base.rooms_w:
        return _each_alone(base, stays, deadline)
    if any(earliest.missing_kwh(stay) for stay in stays):
        objective.shares_kwh |= fair_shares_kwh(base, stays, objective, deadline)
    drafts = []
    if (draft := plan_together(base, stays, objective, deadline)) is not None:
        drafts.append(_improve(draft, base, stays, objective, deadline))
    if sum(len(stay.hours) for stay in stays) <= _MOST_SLOTS_FOR_EXACT:
        drafts += _all_at_once(base, stays, objective, deadline)
    if drafts:
        drafts.append(earliest)
    return sorted(drafts, key=objective.score)


def _each_alone(base: Draft, stays: list[Stay], deadline: float) -> list[Draft]:
    draft = base
    for stay in stays:
        if (planned := _plan_one(draft, stay, Objective(base.job, [stay]), deadline, 0)) is None:
            return []
        draft = planned
    return [draft]


def _all_at_once(base: Draft, stays: list[Stay], objective: Objective, deadline: float) -> list[Draft]:
    model = Model(base, objective)
    for stay in stays:
        model.add_exact(stay)
        model.add_wish(stay)
    model.close()
    solved = model.programme.minimise(1e3 * total(model.costs), deadline, gap=0.1, nodes=_NODES)
    return [model.result()] if solved else []


def _improve(draft: Draft, base: Draft, stays: list[Stay], objective: Objective, deadline: float) -> Draft:
    """Plans a car again beside the others if rounding took energy from it, or it may do with fewer starts."""

    def owed_kwh(stay: Stay) -> float:
        return objective.shares_kwh[stay] - stay.car.energy_kwh + draft.missing_kwh(stay)

    for stay in sorted(stays, key=lambda stay: (-stay.car.priority, -owed_kwh(stay))):
        if time.monotonic() > deadline:
            break
        if draft.missing_kwh(stay) or (base.job.start_cost_eur and draft.starts(stay) > 1):
            others = draft.copy()
            others.replace(stay, base.settings[stay])
            planned = _plan_one(others, stay, objective, deadline, _GOOD_ENOUGH_EUR)
            if planned is not None and objective.score(planned, [stay]) < objective.score(draft, [stay]):
                draft = planned
    return draft


def _plan_one(base: Draft, stay: Stay, objective: Objective, deadline: float, gap_eur: float) -> Draft | None:
    fullest = fill_earliest(base, [stay])
    if fullest.missing_kwh(stay):
        return fullest
    model, settled = Model(base, objective), base.settings[stay]
    goal_kwh = sum(fullest.energy_kwh(stay).values())
    options = model.options(stay)
    slots = list(options)
    offers = [_offer(stay, slot, options[slot], settled.get(slot, OFF), objective) for slot in slots]
    open_kwh = goal_kwh - sum(stay.kwh(t, setting) for t, setting in settled.items() if t not in options)
    running = bool(stay.phases_before(settled, slots[0]))
    roles = shortlist(offers, open_kwh - TINY * 1e-3, objective.start_eur, running)
    model.add_exact(stay, {slots[at]: role for at, role in roles.items()})
    model.programme.require(model.energies[stay] == goal_kwh)
    model.close()
    solved = model.programme.minimise(1e5 * total(model.costs), deadline, gap=1e5 * gap_eur + 1e-5)
    return model.result() if solved else None


def _offer(stay: Stay, slot: int, options: list[Setting], settled: Setting, objective: Objective) -> Offer:
    floors = [Setting(max(stay.floor_a, settled.current_a), phases) for _, phases in options]
    return Offer(
        price=objective.prices[slot] + objective.delay(stay, slot),
        least_kwh=min((stay.kwh(slot, floor) for floor in floors), default=0),
        most_kwh=max((stay.kwh(slot, most) for most in options), default=0),
        reserved=settled != OFF,
    )
