"""Who gets how much when not all wishes fit."""

from steuerbox.planning.draft import Draft, Stay
from steuerbox.planning.model import Model
from steuerbox.planning.objective import Objective
from steuerbox.planning.programme import total, value
from steuerbox.planning.site_model import add_battery, add_loads

_STEPS = 16


def fair_shares_kwh(
    base: Draft, stays: list[Stay], objective: Objective, deadline: float
) -> dict[Stay, float]:
    """The most energy in all, higher priorities first, and within one priority the same part of each wish.

    Each further step of a car's shortfall weighs more than the last. A second round refines the steps.
    """
    edges = {stay: [step / _STEPS for step in range(_STEPS + 1)] for stay in stays}
    shares_kwh: dict[Stay, float] = {}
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
