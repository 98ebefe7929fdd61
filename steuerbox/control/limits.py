"""Narrows what the charges want to what grid and fuse allow."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime

from clscore.messages.commands import Light
from steuerbox.control.charges import Bay
from steuerbox.control.grid import GridLimit
from steuerbox.control.reasons import Cap, Reason
from steuerbox.control.sharing import share
from steuerbox.site.chargers import VOLTS, ChargerReading, ChargerSettings
from steuerbox.site.site import Site

# A plan that was made under a limit comes within this of it, and the limit is then the better explanation.
_SAME_A = 0.02


@dataclass(frozen=True)
class Budget:
    total: float
    weights: Mapping[str, float]
    """How much of it one ampere uses, for each wallbox."""
    reason: Reason
    until: datetime | None = None


def budgets(site: Site, grid: GridLimit, phases: Mapping[str, int]) -> Iterator[Budget]:
    if site.settings.fuse_a is not None:
        yield Budget(site.settings.fuse_a, dict.fromkeys(phases, 1.0), Reason.FUSE)
    if grid.max_w is not None:
        reason = Reason.GRID_STOP if grid.state is Light.RED else Reason.GRID_LIMIT
        yield Budget(grid.max_w, {name: count * VOLTS for name, count in phases.items()}, reason, grid.until)


def narrow(
    site: Site,
    grid: GridLimit,
    demands: Mapping[str, Cap],
    bays: Mapping[str, Bay],
    readings: Mapping[str, ChargerReading],
) -> dict[str, Cap]:
    """The cap that wins for each wallbox. Those that charge already keep their place."""
    caps = {name: demands[name] for name in sorted(demands, key=lambda name: bays[name].car.offered_a == 0)}
    phases = {name: bays[name].car.phases or site.chargers[name].phases for name in caps}
    held_a = {name: _held_a(site.chargers[name], bays[name], readings[name]) for name in caps}
    silent = {name for name in caps if not readings[name].online}
    for budget in budgets(site, grid, phases):
        granted_a = _granted_a(budget, {name: cap.max_a for name, cap in caps.items()}, held_a, silent)
        for name, cap in caps.items():
            uses_all = cap.max_a * budget.weights[name] >= budget.total - _SAME_A * budget.weights[name]
            stops_plan = cap.reason in (Reason.PLAN_WAITING, Reason.PLANNING) and budget.total == 0
            if granted_a[name] < cap.max_a or (cap.max_a > 0 and uses_all) or stops_plan:
                caps[name] = Cap(granted_a[name], budget.reason, budget.until)
    for name in silent:
        caps[name] = Cap(caps[name].max_a, Reason.OFFLINE)
    return caps


def _granted_a(
    budget: Budget, wanted_a: Mapping[str, float], held_a: Mapping[str, float], silent: set[str]
) -> dict[str, float]:
    weights = budget.weights
    # A silent wallbox may still hear us, so it is told to keep to the budget too.
    granted_a = share(
        {name: min(wanted_a[name], held_a[name]) for name in sorted(silent)}, weights, budget.total
    )
    left = budget.total - sum(held_a[name] * weights[name] for name in silent)
    granted_a |= share({name: a for name, a in wanted_a.items() if name not in silent}, weights, left)
    # A wallbox gets more only when the others have confirmed that they take less.
    free = budget.total - sum(held_a[name] * weights[name] for name in wanted_a)
    for name in wanted_a:
        if granted_a[name] > held_a[name]:
            own = held_a[name] * weights[name]
            granted_a[name] = share({name: granted_a[name]}, weights, own + max(free, 0))[name]
            free -= max(0, granted_a[name] * weights[name] - own)
    return granted_a


def _held_a(settings: ChargerSettings, bay: Bay, reading: ChargerReading) -> float:
    """What a wallbox may be drawing, as far as we can tell."""
    if reading.online and reading.accepted_a is not None:
        return min(reading.accepted_a, settings.max_a) if bay.plugged else 0.0
    if reading.failsafe_a is None:
        return settings.max_a
    has_fallen_back = bay.silent_s >= settings.failsafe_s
    return reading.failsafe_a if has_fallen_back else max(reading.failsafe_a, bay.car.offered_a)


def failsafe_currents(site: Site, grid: GridLimit) -> dict[str, float]:
    """Together they keep to every limit, whichever cars are plugged in after the box has died."""
    currents_a = {name: settings.failsafe_a for name, settings in site.chargers.items()}
    for budget in budgets(site, grid, {name: settings.phases for name, settings in site.chargers.items()}):
        currents_a = share(currents_a, budget.weights, budget.total)
    return currents_a
