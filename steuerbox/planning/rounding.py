"""Plans any number of cars together: a linear programme, rounded until no current is below its floor."""

from collections import defaultdict

from steuerbox.planning.draft import OFF, TINY, Draft, PlannedSession, Setting
from steuerbox.planning.model import Model
from steuerbox.planning.objective import Objective
from steuerbox.planning.programme import value
from steuerbox.planning.site_model import add_battery, add_loads, cost

_MOST_ROUNDS = 8
_GAP_EUR = 1e-4
_SMALLEST_PART_KEPT = (0.5, 0.25)
"""In the first rounds a smaller part of the floor is rounded down. Later, up wherever that fits."""


def plan_together(
    base: Draft, stays: list[PlannedSession], objective: Objective, deadline: float
) -> tuple[Draft | None, bool]:
    """The plan, and whether nothing better is to be had: it needed no rounding, and starts are free."""
    model = Model(base, objective)
    spares = {}
    for stay in stays:
        model.add_relaxed(stay)
        spares[stay] = model.add_wish(stay)
    add_loads(model)
    add_battery(model)
    model.close()
    euros, floors, draft = cost(model), base.copy(), None
    for turn in range(_MOST_ROUNDS):
        if not model.programme.minimise(euros, deadline, _GAP_EUR):
            break
        wanted = _wanted(model)
        draft = _runnable(model, wanted)
        if all(_can_run(stay, settings) for cars in wanted.values() for stay, settings in cars.items()):
            return draft, turn == 0 and not (stays and base.job.start_cost_eur)
        _settle_loads(model, floors)
        smallest = _SMALLEST_PART_KEPT[turn] if turn < len(_SMALLEST_PART_KEPT) else 0
        _round(model, floors, wanted, smallest)
        for stay, spare in spares.items():
            booked_kwh = sum(stay.kwh(slot, floor) for slot, floor in floors.settings[stay].items())
            spare.upBound = max(0, booked_kwh - stay.car.energy_kwh)
    return draft, False


def _settle_loads(model: Model, floors: Draft) -> None:
    for duty, switches in model.switches.items():
        for slot, on in enumerate(switches):
            on.lowBound = on.upBound = runs = round(value(on))
            if runs:
                floors.run(duty, slot)


_Wanted = dict[int, dict[PlannedSession, list[Setting]]]


def _wanted(model: Model) -> _Wanted:
    wanted: _Wanted = defaultdict(lambda: defaultdict(list))
    for stay, currents in model.currents.items():
        for (slot, phases), current in currents.items():
            if (current_a := value(current)) > 2 * TINY and slot not in model.base.settings[stay]:
                wanted[slot][stay].append(Setting(current_a, phases))
    return wanted


def _can_run(stay: PlannedSession, settings: list[Setting]) -> bool:
    return len(settings) == 1 and settings[0].current_a > stay.floor_a - TINY


def _runnable(model: Model, wanted: _Wanted) -> Draft:
    """The solution without the currents that no car can draw."""
    skip = {(s, slot) for slot, cars in wanted.items() for s, both in cars.items() if not _can_run(s, both)}
    return model.result(skip)


def _round(model: Model, floors: Draft, wanted: _Wanted, smallest: float) -> None:
    """Binds each slot in use to at least the floor, as far as the floors fit together, and the rest to 0."""
    for slot, cars in sorted(wanted.items()):
        powers_w = {stay: sum(setting.power_w for setting in settings) for stay, settings in cars.items()}
        for stay in sorted(cars, key=lambda stay: (-stay.car.priority, -powers_w[stay])):
            if slot in floors.settings[stay]:
                continue
            options = [
                Setting(stay.floor_a, phases)
                for phases in stay.phase_options
                if (slot, phases) in model.currents[stay] and floors.most(stay, slot, phases) != OFF
            ]
            floor = next((each for each in options if powers_w[stay] > 0.9 * each.power_w), OFF)
            if floor == OFF and options and powers_w[stay] > smallest * options[-1].power_w:
                floor = options[-1]
            if not floors.missing_kwh(stay):
                floor = OFF
            floors.put(stay, slot, floor)
            for phases in stay.phase_options:
                if (current := model.currents[stay].get((slot, phases))) is None:
                    continue
                if phases == floor.phases:
                    current.lowBound = floor.current_a
                else:
                    current.upBound = 0
