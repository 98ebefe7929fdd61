"""Finds the best plan that the time allows: exactly for a small site, by rounding for a garage."""

import time

from steuerbox.planning.draft import OFF, Draft, PlannedSession, Setting
from steuerbox.planning.earliest import complete, fill_earliest
from steuerbox.planning.model import Model
from steuerbox.planning.objective import Objective
from steuerbox.planning.programme import total, value
from steuerbox.planning.rounding import plan_together
from steuerbox.planning.shortlist import Offer, Role, shortlist
from steuerbox.planning.site_model import add_battery, add_loads, cost

_MOST_SLOTS_FOR_EXACT = 200
"""Summed over the cars."""
_GOOD_ENOUGH_EUR = 0.005
_NEARBY_SLOTS = 4

_STEPS = 16


def search(base: Draft, stays: list[PlannedSession], earliest: Draft, deadline: float) -> list[Draft]:
    """Plans for `stays`, loads and battery on top of `base`, the best first. None is checked yet."""
    objective = Objective(base, stays)
    if objective.is_linear and not base.duties and (len(stays) == 1 or not base.rooms_w):
        return _each_alone(base, stays, deadline)
    if len(stays) > 1 and any(earliest.missing_kwh(stay) for stay in stays):
        objective.shares_kwh |= fair_shares_kwh(base, stays, objective, deadline)
    drafts = []
    rounded, bound_met = plan_together(base, stays, objective, deadline)
    if rounded is not None:
        drafts.append(complete(_improve(rounded, base, stays, objective, deadline)))
    if not bound_met and sum(len(stay.hours) for stay in stays) <= _MOST_SLOTS_FOR_EXACT:
        drafts += _all_at_once(base, stays, objective, deadline)
    if drafts:
        drafts.append(earliest)
    return sorted(drafts, key=objective.score)


def _each_alone(base: Draft, stays: list[PlannedSession], deadline: float) -> list[Draft]:
    draft = base
    for stay in stays:
        if (planned := _plan_one(draft, stay, Objective(base, [stay]), deadline, 0)) is None:
            return []
        draft = planned
    return [complete(draft)]


def _all_at_once(
    base: Draft, stays: list[PlannedSession], objective: Objective, deadline: float
) -> list[Draft]:
    model = Model(base, objective)
    for stay in stays:
        model.add_exact(stay)
        model.add_wish(stay)
    add_loads(model)
    add_battery(model)
    model.close()
    return [complete(model.result())] if model.programme.minimise(cost(model), deadline, 1e-4) else []


def _improve(
    draft: Draft, base: Draft, stays: list[PlannedSession], objective: Objective, deadline: float
) -> Draft:
    """Plans a car again beside the others if rounding took energy from it, or it may do with fewer starts."""

    def owed_kwh(stay: PlannedSession) -> float:
        return objective.shares_kwh[stay] - stay.car.energy_kwh + draft.missing_kwh(stay)

    for stay in sorted(stays, key=lambda stay: (-stay.car.priority, -owed_kwh(stay))):
        if time.monotonic() > deadline:
            break
        if not (draft.missing_kwh(stay) or (base.job.start_cost_eur and draft.starts(stay) > 1)):
            continue
        others = draft.copy()
        others.replace(stay, base.settings[stay])
        if objective.is_linear:
            planned = _plan_one(others, stay, objective, deadline, _GOOD_ENOUGH_EUR)
            if planned and objective.car_score(planned, stay) < objective.car_score(draft, stay):
                draft = planned
        elif planned := _plan_nearby(others, stay, draft.settings[stay], objective, deadline):
            draft = min(draft, planned, key=objective.score)
    return draft


def _plan_nearby(
    others: Draft, stay: PlannedSession, before: dict[int, Setting], objective: Objective, deadline: float
) -> Draft | None:
    """One car and the battery again, in and around the slots that the car had."""
    for slot in range(others.job.slot_count):
        others.set_battery(slot, 0)
    nearby = {slot + step for slot in before for step in range(-_NEARBY_SLOTS, _NEARBY_SLOTS + 1)}
    last = max(before, default=0)
    model = Model(others, objective)
    model.add_exact(stay, {slot: Role(must_run=False, may_end=slot >= last - 1) for slot in nearby})
    model.add_wish(stay)
    add_battery(model)
    model.close()
    return model.result() if model.programme.minimise(cost(model), deadline, _GOOD_ENOUGH_EUR) else None


def _plan_one(
    base: Draft, stay: PlannedSession, objective: Objective, deadline: float, gap_eur: float
) -> Draft | None:
    """The optimum for one car beside all that is in `base`, for a linear objective."""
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
    fixed = offers
    if len(stay.phase_options) > 1:
        own = {t: [most for most in both if most.phases == stay.car.phases] for t, both in options.items()}
        fixed = [_offer(stay, slot, own[slot], settled.get(slot, OFF), objective) for slot in slots]
    roles = shortlist(offers, fixed, open_kwh - 1e-9, objective.start_eur, running)
    model.add_exact(stay, {slots[at]: role for at, role in roles.items()})
    model.programme.require(model.energies[stay] == goal_kwh)
    model.close()
    solved = model.programme.minimise(cost(model), deadline, gap_eur, exact=True)
    return model.result() if solved else None


def _offer(
    stay: PlannedSession, slot: int, options: list[Setting], settled: Setting, objective: Objective
) -> Offer:
    floors = [Setting(max(stay.floor_a, settled.current_a), phases) for _, phases in options]
    return Offer(
        price=objective.prices[slot] + objective.delay(stay, slot),
        least_kwh=min((stay.kwh(slot, floor) for floor in floors), default=0),
        most_kwh=max((stay.kwh(slot, most) for most in options), default=0),
        reserved=settled != OFF,
    )


def fair_shares_kwh(
    base: Draft, stays: list[PlannedSession], objective: Objective, deadline: float
) -> dict[PlannedSession, float]:
    """The most energy in all, higher priorities first, and within one priority the same part of each wish.

    Each further step of a car's shortfall weighs more than the last. A second round refines the steps.
    """
    edges = {stay: [step / _STEPS for step in range(_STEPS + 1)] for stay in stays}
    shares_kwh: dict[PlannedSession, float] = {}
    for _ in range(2):
        model, weights = Model(base, objective), []
        for stay in stays:
            model.add_relaxed(stay)
            wish_kwh, steps = stay.car.energy_kwh, []
            for low, high in zip(edges[stay], edges[stay][1:], strict=False):
                steps.append(model.programme.variable(0, (high - low) * wish_kwh))
                weights.append(steps[-1] * (1 + 2 * objective.ranks[stay] + (low + high) / 2))
            model.programme.require(model.energies[stay] + total(steps) == wish_kwh)
        add_loads(model)
        add_battery(model)
        model.close()
        weights.append((4 + 2 * len(stays)) * total(model.load_misses_kwh))
        if not model.programme.minimise(total(weights), deadline, gap=0.01):
            break
        shares_kwh = {stay: value(model.energies[stay]) for stay in stays}
        if all(stay.car.energy_kwh - kwh < 1e-4 for stay, kwh in shares_kwh.items()):
            return {}
        for stay, kwh in shares_kwh.items():
            middle = round((1 - kwh / stay.car.energy_kwh) * _STEPS**2)
            fine = (step / _STEPS**2 for step in range(middle - _STEPS, middle + _STEPS + 1))
            edges[stay] = sorted({*edges[stay], *(edge for edge in fine if 0 < edge < 1)})
    return shares_kwh
